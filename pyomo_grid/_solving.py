"""Calling solvers on a user's behalf, with their mistakes reported as `InputError`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pyomo.contrib.solver.common.util import IncompatibleModelError

from ._errors import InputError
from .solvers import OptionError, Status
from .solvers.running import Run, Runner, SolverUnavailable


@contextmanager
def user_errors() -> Iterator[None]:
    try:
        yield
    except (OptionError, SolverUnavailable, IncompatibleModelError) as error:
        raise InputError(str(error)) from None


def make_runner(
    solver: Any,
    options: Mapping[str, Any] | None = None,
    tee: bool = False,
    preset: str | None = None,
) -> Runner:
    if not (isinstance(solver, str) or hasattr(solver, "solve")):
        raise InputError(f"solver must be a Pyomo solver or its name, not {solver!r}")
    with user_errors():
        runner = Runner(solver, options, tee)
        runner.check_options()
    if preset and runner.is_ours and runner.name != "cyipopt_direct":
        runner.options.setdefault("preset", preset)
    return runner


def describe(run: Run) -> str:
    """A run's status, with the reason where it stalled or failed."""
    stalled = run.status in (Status.STALLED, Status.ERROR, Status.DOUBTFUL) and run.message
    return f"{run.status}: {run.message}" if stalled else str(run.status)
