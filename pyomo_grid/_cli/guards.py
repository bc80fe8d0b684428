"""What keeps a run from harming its inputs, or from leaving anything behind when it is stopped."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

STANDARD_INPUT = Path("-")
_STOPS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


def keep_inputs(
    case: str | Path,
    *inputs: Path | None,
    files: tuple[Path | None, ...] = (),
    out: Path | None = None,
) -> None:
    """Refuse, now and at every later write, to replace or delete an input.

    `files` and the folder `out` are what the command is going to write.
    """
    from .._errors import InputError
    from .._readers.cases import case_files
    from .._readers.io.drafts import protect, refuse_inputs
    from .folder import replaced_files

    sources: dict[str, Any] = {str(path): path for path in case_files(str(case))}
    sources |= {str(path): path for path in inputs if path and path != STANDARD_INPUT}
    if STANDARD_INPUT in inputs:
        with suppress(OSError, ValueError, AttributeError):  # it may be no file at all
            sources["standard input"] = sys.stdin.fileno()
    protect(sources)
    named = [path for path in files if path]
    refuse_inputs([*named, *(replaced_files(out) if out else ())])
    if len(set(map(os.path.realpath, named))) < len(named):
        raise InputError(f"{named[0]}: two outputs have this one name")


@contextmanager
def stopping_cleanly() -> Iterator[None]:
    """A request to terminate unwinds the stack as Ctrl-C does, so drafts and workers go."""

    def stop(number: int, _: Any) -> None:
        signal.signal(number, signal.SIG_IGN)  # a second one must not cut the cleaning short
        sys.exit(128 + number)

    is_main = threading.current_thread() is threading.main_thread()
    ours = [number for number in _STOPS if is_main and signal.getsignal(number) == signal.SIG_DFL]
    for number in ours:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number in ours:
            signal.signal(number, signal.SIG_DFL)
