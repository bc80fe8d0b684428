"""When the compiled kernels serve, and how one is made. Importing this does not load Numba."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from typing import Any
from warnings import warn

import numpy as np

__all__ = ["SWITCH", "kernel", "kernels_allowed", "kernels_pay"]

SWITCH = "PYOMO_GRID_KERNELS"
_RELEASED_SWITCH = "PYOMO_GRID_SUPERNODAL"
# In nonzeros of a Jacobian. One job of the first size repays the loading; jobs that add up to the
# second show a process that is likely to go on.
_LARGE, _REPEATED = 200_000, 60_000
_asked = 0


def kernels_pay(size: int) -> bool:
    """Whether a job with this many nonzeros is to run compiled. Once one has, all do."""
    global _asked
    earlier, _asked = _asked, _asked + size
    return kernels_allowed(size >= _LARGE or (earlier > 0 and _asked >= _REPEATED))


def kernels_allowed(would_pay: bool = True) -> bool:
    """`would_pay`, unless the user's switch says otherwise or Numba cannot be loaded."""
    name = SWITCH if os.environ.get(SWITCH) else _RELEASED_SWITCH
    choice = os.environ.get(name, "").lower() or "auto"
    if choice not in ("auto", "always", "never"):
        _warn_once(f"{name} must be auto, always or never, not {choice!r}; using auto")
    if choice == "never" or not (choice == "always" or would_pay):
        return False
    return _has_numba()


def kernel(function: Callable[..., Any]) -> Any:
    """A decorator for modules that are imported only once the kernels are allowed."""
    numba = import_module("numba")
    _announce_compiling()
    # Sums may be reordered, but NaN and infinity must survive: they show a breakdown.
    settings = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc"}}
    try:
        # Beside a read-only install, Numba turns to the user's own cache folder.
        compiled = numba.njit(cache=True, **settings)(function)
    except RuntimeError:
        _warn_once(
            "No folder can keep the compiled kernels, so each process compiles them again. "
            "Set NUMBA_CACHE_DIR to a folder that can be written."
        )
        return numba.njit(**settings)(function)
    if hasattr(compiled, "_cache"):  # not with NUMBA_DISABLE_JIT
        compiled._cache = _MendingCache(compiled._cache)
    return compiled


class _MendingCache:
    """Numba's cache of one kernel. Numba itself fails on a file that a power cut left damaged."""

    def __init__(self, inner: Any) -> None:
        self._inner = inner

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return self._inner.load_overload(signature, context)
        except Exception:  # unpickling damaged bytes can raise anything
            _warn_once(
                f"The cache of compiled kernels in {self._folder} is damaged, so it is rebuilt."
            )
            with suppress(OSError):
                self._inner.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            self._inner.save_overload(signature, result)
        except Exception as error:  # a full disk, or a damaged index that could not be replaced
            _warn_once(
                f"The compiled kernels cannot be kept in {self._folder}: "
                f"{getattr(error, 'strerror', None) or type(error).__name__}. "
                "Set NUMBA_CACHE_DIR to a folder that can be written."
            )

    @property
    def _folder(self) -> str:
        return os.environ.get("NUMBA_CACHE_DIR") or self._inner.cache_path


@cache
def _has_numba() -> bool:
    try:
        import_module("numba")
    except ImportError as error:  # Numba also refuses a NumPy that is newer than itself
        _warn_once(f"Numba cannot be loaded, so the slower plain path serves: {error}")
        return False
    # Freeing one large block tells glibc to keep smaller ones. Otherwise it returns each
    # iteration's vectors to the system, and faulting them in again costs a tenth of a solve.
    np.empty(30 << 20, np.uint8)
    return True


@cache
def _announce_compiling() -> None:
    from numba.core import event

    class Notice(event.Listener):
        is_given = False

        def on_start(self, started: Any) -> None:
            is_ours = started.data["dispatcher"].py_func.__module__.startswith("pyomo_grid.")
            if is_ours and not self.is_given and sys.stderr and sys.stderr.isatty():
                self.is_given = True
                print("pyomo_grid is compiling its kernels, once for all runs...", file=sys.stderr)

        def on_end(self, ended: Any) -> None:
            pass

    event.register("numba:compile", Notice())


@cache
def _warn_once(message: str) -> None:
    warn(message, stacklevel=1)
