"""Cases as .m files, and tables as CSV."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, unwarned, warn
from .._meters.measurements import Measurements, expect_measurements
from .._network.tables.case import Network, expect_network
from .._network.tables.equipment import Source
from .io.drafts import write_files
from .io.files import PathLike
from .io.headers import FORMULA
from .losses import warn_of_losses, warn_of_lost_controls
from .powsybl.files import load
from .powsybl.reader import converted
from .powsybl.writer import cgmes_bytes
from .raw.reader import read_raw
from .raw.writer import raw_bytes

_WRITTEN_BACK = {".raw": ("RAW", raw_bytes), ".zip": ("CGMES", cgmes_bytes)}
_HEADINGS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax",
    "gencost": "model startup shutdown n parameters",
}


def _refuse_formats(path: Path, instead: str) -> None:
    """Text under these names would mislead every other program."""
    if path.suffix.lower() in (".mat", ".xlsx", ".xls", ".json", ".tsv"):
        raise InputError(f"{path}: cannot write {path.suffix}; {instead}")


def write_case(net: Network, path: PathLike) -> None:
    """Write a MATPOWER .m file that reads back with the same numbers.

    A name that ends in .raw or .zip writes the state into the RAW or CGMES file that `net` is from.
    """
    expect_network(net)
    write_files({Path(path): case_text(net, Path(path))})


def case_text(net: Network, path: Path) -> str | bytes:
    suffix = Path(path.name.removesuffix(".gz")).suffix.lower()
    if suffix in _WRITTEN_BACK:
        kind, write = _WRITTEN_BACK[suffix]
        source = net.equipment and net.equipment.source
        if not source or source.format != kind:
            raise InputError(
                f"{path}: only a network that was read from {kind} can be written as {kind}"
            )
        data = write(net, source, str(path))
        with unwarned():
            back = _read_back(replace(source, data=data), str(path))
            _ = back._grid
        warn_of_losses(net, back, str(path))
        return data
    _refuse_formats(path, "a case is written as a .m file")
    warn_of_lost_controls(net, str(path))
    name = re.sub(r"[^A-Za-z0-9_]", "_", path.name.split(".")[0])
    lines = [
        f"function mpc = {name if name[:1].isalpha() else 'case_' + name}",
        "mpc.version = '2';",
    ]
    fields = {"baseMVA": net.base_mva} | {key: getattr(net, key) for key in _HEADINGS}
    for key, value in (fields | dict(net.extras)).items():
        text = None if value is None else _literal(value)
        if text is not None and re.fullmatch(r"[A-Za-z]\w*(\.[A-Za-z]\w*)*", str(key), re.ASCII):
            heading = ["", "%\t" + _HEADINGS[key].replace(" ", "\t")] if key in _HEADINGS else []
            lines += [*heading, f"mpc.{key} = {text};"]
        elif value is not None:
            warn(f"{path}: the field {key!r} has no form in a .m file and is left out")
    return "\n".join(lines) + "\n"


def _read_back(source: Source, where: str) -> Network:
    if source.format == "RAW":
        return read_raw(source.data, source.encoding, "", where)
    return converted(load(source, where), "", where, None)


def _literal(value: Any) -> str | None:
    if isinstance(value, str):
        return "'" + re.sub(r"[\r\n]", " ", value).replace("'", "''") + "'"
    if isinstance(value, list) and all(isinstance(row, list) for row in value):
        rows = ("\t".join(_literal(cell) or "[]" for cell in row) for row in value)
        return "{\n" + "".join(f"\t{row};\n" for row in rows) + "}"
    try:
        table = np.array(value, float, ndmin=2)
    except (TypeError, ValueError):
        return None
    text = "".join("\t" + "\t".join(map(repr, row)) + ";\n" for row in table.tolist())
    text = (
        text.replace(".0\t", "\t").replace(".0;", ";").replace("inf", "Inf").replace("nan", "NaN")
    )
    return text.strip("\t;\n") if table.size == 1 else f"[\n{text}]"


def csv_text(table: pd.DataFrame, index: bool = True, header: bool = True) -> str:
    """CSV in which no text cell is a formula."""
    table = table.reset_index() if index else table.copy()
    for name in table.columns:
        if not pd.api.types.is_numeric_dtype(table[name]):
            table[name] = [_inert(cell) for cell in table[name]]
    table.columns = [_inert(name) for name in table.columns]
    # Quoting follows the line terminator, so this one also quotes a lone carriage return.
    return table.to_csv(index=False, header=header, lineterminator="\r\n")


def _inert(cell: Any) -> Any:
    return "'" + cell if isinstance(cell, str) and FORMULA.match(cell) else cell


def write_measurements(meters: Measurements, path: PathLike) -> None:
    """Write readings as CSV, gzipped if the name ends in .gz."""
    expect_measurements(meters)
    _refuse_formats(Path(path), "readings are written as CSV")
    write_files({Path(path): csv_text(meters.to_frame(), index=False)})
