"""How commands end: a summary or JSON, files written together, and the exit status."""

import json
import math
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, redirect_stdout
from pathlib import Path
from typing import Any, NoReturn

import typer

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
SHOWN_ROWS = 15


def say(text: str = "", error: bool = False) -> None:
    """Users' text must not steer the terminal."""
    stream = sys.stderr if error else sys.stdout
    encoding = stream.encoding or "utf-8"
    typer.echo(_CONTROL.sub("?", text).encode(encoding, "replace").decode(encoding), stream)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def say_json(summary: Mapping[str, Any]) -> None:
    typer.echo(json.dumps(_plain({"objective": None} | dict(summary)), default=str))


def fail(message: str, as_json: bool) -> NoReturn:
    say(f"error: {message}", error=True)
    if as_json:
        say_json({"converged": False, "status": f"bad input: {message}"})
    sys.exit(2)


@contextmanager
def solving(title: str, log: bool = False, report: Path | None = None) -> Iterator[None]:
    """Around the work: a progress bar, and standard output kept for the answer."""
    from .._progress import working

    if report:
        from .._reports.markup import require_matplotlib

        require_matplotlib()
    with redirect_stdout(sys.stderr), nullcontext() if log else working(title, 0):
        yield


def say_verdict(verdict: Any) -> None:
    say(f"{verdict.title}\n{verdict.sentence}")
    width = max(map(len, verdict.figures), default=0)
    for name, figure in verdict.figures.items():
        say(f"  {name:<{width}}  {figure}")


def say_table(title: str, table: Any, most: int = SHOWN_ROWS) -> None:
    from .._reports.markup import cell_text

    if len(table):
        shown = (
            table.head(most)
            if table.index.name in (None, "row")
            else table.head(most).reset_index()
        )
        say(f"\n{title}{f' ({most} of {len(table):,})' if len(table) > most else ''}:")
        say(shown.astype(object).map(cell_text).to_string(index=False))


def save(
    result: Any,
    tables: Mapping[str, Any],
    out: Path | None,
    report: Path | None = None,
    more: Mapping[Path, str | bytes] | None = None,
    name: str = "",
) -> None:
    """Everything that the command writes, together."""
    from .._readers.drafts import write_files
    from .._readers.writers import csv_text

    files: dict[Path, str | bytes] = (
        {
            out / f"{k}.csv": csv_text(t, t.index.name not in (None, "row"))
            for k, t in tables.items()
        }
        if out
        else {}
    )
    if report:
        from .._reports.pages import report_text

        files[report] = report_text(result, name)
    write_files(files | dict(more or {}))


def finish(summary: Mapping[str, Any], as_json: bool) -> NoReturn:
    if as_json:
        say_json(summary)
    raise typer.Exit(0 if summary["converged"] else 1)
