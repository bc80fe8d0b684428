"""The `pyomo-grid` command. Commands import their work when they run, so help starts at once."""

import sys
import warnings
from typing import Any

import typer

from . import demo, dispatching, estimating, networks, solving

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
    networks.flow,
    networks.outages,
    networks.generate,
    solving.compare,
    solving.solve,
):
    app.command()(command)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    from .output import say

    say(f"warning: {message}", error=True)


def main(arguments: list[str] | None = None) -> None:
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="pyomo-grid")
        except ValueError as error:
            from .._network.errors import InputError
            from .output import fail

            if not isinstance(error, InputError):
                raise
            fail(str(error), as_json="--json" in (sys.argv if arguments is None else arguments))
