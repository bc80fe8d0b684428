"""The arguments that several commands share."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Argument, BadParameter, Option

Case = Annotated[
    str,
    Argument(
        help="A case's name, or a MATPOWER, RAW, RAWX, CGMES, XIIDM, UCTE, CDF, pandapower or "
        "OpenDSS file."
    ),
]
Open = Annotated[
    list[str] | None, Option("--open", metavar="NAME", help="Open this equipment; repeatable.")
]
Close = Annotated[
    list[str] | None, Option("--close", metavar="NAME", help="Close this equipment; repeatable.")
]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME.COLUMN=VALUE", help="Change a value, as B7-L.p=60; repeatable."),
]
QLimits = Annotated[bool, Option("--q-limits", help="Enforce reactive limits.")]
Controls = Annotated[
    bool, Option("--controls", help="Let remote regulation, taps, shunts and DC droops act.")
]
Slack = Annotated[str, Option(help="single, or distributed over the generators by their Pmax.")]
Readings = Annotated[Path, Argument(help="A table of readings: CSV, TSV, gzip, xlsx or Parquet.")]
Solver = Annotated[str | None, Option(help="Any Pyomo solver's name.", show_default=False)]
SolverOptions = Annotated[
    list[str] | None,
    Option("--option", "-o", metavar="NAME=VALUE", help="A solver option; repeatable."),
]
Algorithm = Annotated[str, Option(help="auto, or slp for successive LPs with any solver.")]
Preset = Annotated[str | None, Option(help="default, or paper for the source's own settings.")]
Out = Annotated[
    Path | None, Option(help="Write the tables into this folder: CSV, and one workbook.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Report = Annotated[Path | None, Option(help="Write a self-contained HTML report.")]
Log = Annotated[bool, Option("--log", help="Show the solver's log, on standard error.")]
Seed = Annotated[int | None, Option(help="Makes the random choices repeatable.")]
TimeLimit = Annotated[float | None, Option(help="Seconds for each solve.", min=0)]
Encoding = Annotated[str | None, Option(help="The readings' text encoding, if not UTF-8.")]
Decimal = Annotated[str | None, Option(help="The readings' decimal mark: '.' or ','.")]
Meters = Annotated[
    Path | None, Option(help="A meter list; the readings are then a historian's export.")
]
Dates = Annotated[str | None, Option(help="dmy or mdy, where the readings' dates could be either.")]
Timezone = Annotated[
    str | None, Option(help="The zone of stamps that have none, such as Europe/Berlin or +01:00.")
]
Every = Annotated[str | None, Option(help="The time between scans, such as 4s or 1min.")]
Hold = Annotated[str | None, Option(help="How long a tag keeps its last value, such as 15min.")]
Good = Annotated[
    str | None, Option(help="The good qualities, as 0,133; or opc_da, opc_ua or percent.")
]
StatusBits = Annotated[
    int | None, Option(help="1 if a status of 1 is closed; 2 if 1 is open and 2 closed.")
]
WriteCase = Annotated[
    Path | None, Option(help="Write the solved case: .m, or .raw or .zip for a RAW or CGMES case.")
]
Sheet = Annotated[str | None, Option(help="The worksheet that holds the readings.")]


class Edits(NamedTuple):
    opened: list[str] | None
    closed: list[str] | None
    settings: list[str] | None

    def read(self, case: str, **options: Any) -> Any:
        """The case's network, with these made."""
        import pyomo_grid as pg

        values: dict[str, dict[str, float]] = {}
        for text in self.settings or ():
            target, _, value = text.rpartition("=")
            name, _, column = target.rpartition(".")
            try:
                values.setdefault(name, {})[column.strip()] = float(value if name else "")
            except ValueError:
                raise pg.InputError(f"--set: {text!r} is not NAME.COLUMN=NUMBER") from None
        net = pg.read_case(case, **options)
        return net.edit(open=self.opened, close=self.closed, values=values) if any(self) else net


def solver_options(pairs: list[str] | None) -> dict[str, object]:
    """Numbers become numbers, because other solvers do not convert text."""
    options: dict[str, object] = {}
    for pair in pairs or ():
        name, equals, text = pair.partition("=")
        if not equals:
            raise BadParameter(f"{pair!r} is not NAME=VALUE", param_hint="--option")
        options[name] = text
        for kind in (float, int):
            with suppress(ValueError):
                options[name] = kind(text)
    return options


def elements(text: str) -> str | list[str]:
    """ "all", or the rows or names in a list with commas."""
    return text if text == "all" else [] if text == "none" else [n.strip() for n in text.split(",")]
