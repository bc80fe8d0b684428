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
def solving(title: str, log: bool = False) -> Iterator[None]:
    """Around the work: a progress bar, and standard output kept for the answer."""
    from .._progress import working

    with redirect_stdout(sys.stderr), nullcontext() if log else working(title, 0):
        yield


def say_result(result: Any, name: str = "", most: int = SHOWN_ROWS) -> None:
    """The verdict, its figures, and the tables of what was found."""
    from .._reports import tables, verdicts

    verdict = verdicts.of(result, name)
    say(f"{verdict.title}\n{verdict.sentence}")
    width = max(map(len, verdict.figures), default=0)
    for label, figure in verdict.figures.items():
        say(f"  {label:<{width}}  {figure}")
    for sheet in tables.findings(result):
        say_sheet(sheet, most)


def say_sheet(sheet: Any, most: int = SHOWN_ROWS) -> None:
    if not len(sheet):
        return
    columns = []
    for name, (heading, texts) in zip(sheet.columns, sheet.texts(most).items(), strict=True):
        cells = [" ".join(text.split()) for text in (heading, *texts)]
        align, width = ">" if sheet.is_number(name) else "<", max(map(len, cells))
        columns += [[f"{cell:{align}{width}}" for cell in cells]] if any(texts) else []
    say(f"\n{sheet.caption(most)}:")
    for row in zip(*columns, strict=True):
        say(f"  {'  '.join(row)}".rstrip())


def save(
    result: Any,
    tables: Mapping[str, Any],
    out: Path | None,
    report: Path | None = None,
    more: Mapping[Path, str | bytes] | None = None,
    name: str = "",
) -> None:
    """Everything that the command writes, together."""
    from .._reports.pages import report_text
    from .folder import output_folder

    with output_folder(out, tables, [*(more or ()), report]) as folder:
        for title, table in tables.items():
            folder.add(title, table)
        for path, text in (more or {}).items():
            folder.write(path, text)
        if report:
            folder.write(report, report_text(result, name))


def finish(summary: Mapping[str, Any], as_json: bool, is_whole: bool = True) -> NoReturn:
    if as_json:
        say_json(summary)
    raise typer.Exit(0 if summary["converged"] and summary.get("secure", True) and is_whole else 1)
