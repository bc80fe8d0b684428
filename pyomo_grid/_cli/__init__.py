"""The `pyomo-grid` command. Commands import their work when they run, so help starts at once."""

import errno
import sys
import warnings
from contextvars import copy_context
from typing import Any

import typer

from .._errors import InputError, hear, listening
from . import demo, dispatching, estimating, networks, outages, scheduling, solving
from .guards import stopping_cleanly
from .output import fail, say

_FULL = {getattr(errno, name, None) for name in ("ENOSPC", "EDQUOT", "EFBIG")} - {None}

app = typer.Typer(
    name="pyomo-grid",
    help="Power-system state estimation and dispatch. Exit status: 0 solved, 1 not, 2 bad input.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)
for command in (
    demo.demo,
    estimating.estimate,
    estimating.observe,
    estimating.simulate,
    dispatching.dispatch,
    scheduling.schedule,
    networks.flow,
    outages.outages,
    networks.generate,
    solving.compare,
    solving.solve,
):
    app.command()(command)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    hear(str(message))  # a library's warnings belong in the report too
    say(f"warning: {message}", error=True)


def main(arguments: list[str] | None = None) -> None:
    as_json = "--json" in (sys.argv if arguments is None else arguments)
    with warnings.catch_warnings(), stopping_cleanly(), listening():
        warnings.showwarning = _show_warning
        try:
            # In a context of its own, which holds the run's protected inputs.
            copy_context().run(app, arguments, prog_name="pyomo-grid")
        except OSError as error:
            if error.errno not in _FULL:
                raise
            fail(
                f"{error.filename or 'the output or the temporary folder'}: {error.strerror}",
                as_json,
            )
        except ValueError as error:
            if not isinstance(error, InputError):
                raise
            fail(str(error), as_json)
