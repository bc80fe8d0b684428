"""RAWX: version 35's records as JSON tables, whose columns have names."""

from collections import defaultdict
from typing import Any

from ..._errors import InputError
from .layouts import places_of
from .records import Record, Sections

_VERSION = 35
_ENDS = {"I": "ibus", "J": "jbus", "K": "kbus"}
_PAIRS = ("1_2", "2_3", "3_1")
# For each kind of line, its table, and the columns that are not its fields' names in lower case.
_TABLES: dict[str, tuple[str, dict[str, str]]] = {
    "header": ("caseid", {}),
    "bus": ("bus", {}),
    "load": ("load", {"ID": "loadid", "DGENF": "dgenm"}),
    "fixed shunt": ("fixshunt", {"ID": "shntid"}),
    "generator": ("generator", {"ID": "machid"}),
    "branch": ("acline", {"R": "rpu", "X": "xpu", "B": "bpu"}),
    "switching device": ("sysswd", {"X": "xpu"}),
    "transformer": ("transformer", {}),
    "two-terminal DC": ("twotermdc", {}),
    "VSC DC": ("vscdc", {}),
    "multi-terminal DC": ("ntermdc", {}),
    "terminal": ("ntermdcconv", {}),
    "FACTS": ("facts", {"VSREG": "fcreg"}),
    "switched shunt": ("swshunt", {"ID": "shntid"}),
    "induction machine": ("indmach", {}),
    "GNE": ("gne", {}),
    "substation": ("sub", {"IS": "isub", "LATITUDE": "lati", "LONGITUDE": "long"}),
    "node": ("subnode", {"NI": "inode"}),
    "switch": ("subswd", {"NI": "inode", "NJ": "jnode", "CKT": "swdid", "X": "xpu"}),
    "attachment": ("subterm", {"NI": "inode"}),
}
_PARTS = {"multi-terminal DC": ("name", ["terminal"])}
_PARTS |= {"substation": ("isub", ["node", "switch", "attachment"])}
# Tables that are read with others, or that have no effect on our results.
_OTHERS = "impcor ntermdcbus ntermdclink area msline zone iatransfer owner general gauss newton"
_OTHERS += " adjust tysl solver rating"

Row = dict[str, Any]


class RawxFile(Sections):
    """`unknown` names the tables that hold something and are not read."""

    def __init__(self, network: dict[str, Any], source: str) -> None:
        self._network, self._source, self.version = network, source, _VERSION
        self.sections = defaultdict(list)
        if not (headers := self._records("header")):
            raise InputError(f"{source}: a RAWX file needs the table caseid")
        self.header = headers[0][1]
        if (version := self.header.whole("REV", _VERSION)) > _VERSION:
            raise self.header.error(f"RAWX version {version} is not read; save it as 35")
        self.settings = {
            name.upper(): str(value)
            for row in self._rows("general")
            for name, value in row.items()
            if value is not None
        }
        inner = {"header", *(kind for _, kinds in _PARTS.values() for kind in kinds)}
        for kind in (kind for kind in _TABLES if kind not in inner):
            self.sections[kind] = self._with_parts(kind)
        self.sections["correction"] = self._corrections()
        known = {*_OTHERS.split(), *(table for table, _ in _TABLES.values())}
        self.unknown = [
            name
            for name, table in network.items()
            if name not in known and isinstance(table, dict) and table.get("data")
        ]

    def _rows(self, name: str) -> list[Row]:
        """Each with its place under "", and without its nulls."""
        table = self._network.get(name, {"fields": [], "data": []})
        fields, data = (table.get(k) if isinstance(table, dict) else 0 for k in ("fields", "data"))
        if not (isinstance(fields, list) and isinstance(data, list)):
            raise InputError(f"{self._source}: the table {name} needs lists of fields and data")
        fields, rows = [str(field).lower() for field in fields], []
        for k, cells in enumerate([data] if data and not isinstance(data[0], list) else data, 1):
            where = f"{self._source}, {name} row {k}"
            if not isinstance(cells, list) or len(cells) > len(fields):
                raise InputError(f"{where}: is no list of at most {len(fields)} values")
            pairs = zip(fields, cells, strict=False)
            rows.append({key: cell for key, cell in pairs if cell is not None} | {"": where})
        return rows

    def _record(self, kind: str, row: Row, names: dict[str, str], suffix: str = "") -> Record:
        places = places_of(kind, _VERSION)
        columns = (names.get(k) or _ENDS.get(k, k.lower()) + suffix for k in places)
        return Record(row[""], 0, [_cell(row.get(name)) for name in columns], "", kind, places)

    def _records(self, kind: str) -> list[tuple[Row, Record]]:
        table, names = _TABLES[kind]
        found = [(row, self._record(kind, row, names)) for row in self._rows(table)]
        for row, record in found:
            record.cells += [_cell(row.get(name)) for name in _unnamed(kind, row)]
            record.more = self._continuation(record, row)
        return found

    def _with_parts(self, kind: str) -> list[Record]:
        found, (key, kinds) = self._records(kind), _PARTS.get(kind, ("", []))
        owners = {str(row.get(key)): record for row, record in found}
        for row, part in (pair for inner in kinds for pair in self._records(inner)):
            if str(row.get(key)) not in owners:
                raise part.error(f"there is no {kind} {row.get(key)}")
            owners[str(row.get(key))].more.append(part)
        return [record for _, record in found]

    def _continuation(self, record: Record, row: Row) -> list[Record]:
        if record.kind == "two-terminal DC":
            return [self._record("bridge", row, {"I": f"ip{end}"}, end) for end in "ri"]
        if record.kind == "VSC DC":
            return [self._record("converter", row, {}, end) for end in "12"]
        if record.kind != "transformer":
            return []
        names = {"VM": "vmstar", "VA": "anstar"} | {
            f"{name}{k}": name.lower() + pair
            for name in ("R", "X", "SBASE")
            for k, pair in enumerate(_PAIRS, 1)
        }
        lines = [self._record("impedances", row, names)]
        for end in "123" if record.whole("K") else "12":
            names = {f"RATE{k}": f"wdg{end}rate{k}" for k in (1, 2, 3)} | {"NOD": f"node{end}"}
            lines.append(self._record("winding", row, names, end))
        return lines

    def _corrections(self) -> list[Record]:
        tables: dict[str, Record] = {}
        for row in self._rows("impcor"):
            number = _cell(row.get("itable"))
            record = tables.setdefault(number, Record(row[""], 0, [number], "", "correction"))
            record.cells += [_cell(row.get(name)) for name in ("tap", "refact", "imfact")]
        return list(tables.values())


def _unnamed(kind: str, row: Row) -> list[str]:
    """The columns of what follows a RAW line's named fields."""
    if kind == "switched shunt":
        return [f"{name}{k}" for k in range(1, 9) for name in "snb"]
    if kind == "attachment":
        others = {"B": 1, "2": 1, "3": 2}.get(str(row.get("type")).strip().upper(), 0)
        return [*["jbus", "kbus"][:others], "eqid"]
    return ["name", "model", "nterm"] if kind == "GNE" else []


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    return "" if value is None else repr(value)
