"""Cases in JSON: RAWX, and pandapower's own.

pandapower's loader imports the modules and builds the classes that a file names. Here a file gives
only tables and plain values, which are put into an empty network.
"""

import json
from typing import Any

import pandas as pd

from .._errors import InputError, missing_extra, warn
from .._network.tables.case import Network
from .._network.tables.unused import warn_of_ignored
from .pandapower.reader import converted
from .raw.rawx import RawxFile
from .raw.reader import network_of

_SCALARS = ("name", "f_hz", "sn_mva", "version", "format_version")
_OPTIONAL = ("trafo_characteristic_table", "shunt_characteristic_table", "bus_geodata")
_WITHOUT_EFFECT = ("res_", "_", "line_geodata", "group")
_TYPES = ("bool", "boolean", "float64", "Int64", "int32", "int64", "uint32", "uint64")


def read_json(text: str, name: str, where: str) -> Network:
    content = parsed_json(text, where)
    if isinstance(network := content.get("network"), dict):
        raw = RawxFile(network, where)
        warn_of_ignored(where, {"table": raw.unknown})
        return network_of(raw, name, where, None)
    if content.get("_class") != "pandapowerNet":
        raise InputError(f"{where}: this JSON is neither RAWX nor a pandapower network")
    fields = content.get("_object")
    fields = parsed_json(fields, where) if isinstance(fields, str) else fields
    if not isinstance(fields, dict) or "bus" not in fields:
        raise InputError(f"{where}: the pandapower network has no buses")
    net = _pandapower(fields, where)
    net.name = str(net.name or name)
    try:
        network = converted(net, where)[1]
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{where}: a table is incomplete or unusable ({error!r})") from None
    if not any("max_loading_percent" in net[kind] for kind in ("line", "trafo", "trafo3w")):
        warn(f"{where}: without max_loading_percent, no line or transformer is rated or overloaded")
    return network


def parsed_json(text: str, where: str) -> dict[str, Any]:
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{where}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{where}: the JSON is nested too deeply, or a number is too long"
        ) from None
    if not isinstance(content, dict):
        raise InputError(f"{where}: a JSON object is needed")
    return content


def _pandapower(fields: dict[str, Any], where: str) -> Any:
    try:
        from pandapower import convert_format, create_empty_network
    except ImportError:
        raise missing_extra(f"{where}: reading pandapower's JSON", "pandapower") from None
    net, unknown = create_empty_network(), []
    # Without it the file is older than that field, and `version` says how to bring it up to date.
    net["format_version"] = str(fields.get("version", net.format_version))
    for key, value in fields.items():
        if key in _SCALARS and isinstance(value, str | int | float):
            net[key] = value
        elif isinstance(value, dict) and not key.startswith(_WITHOUT_EFFECT):
            if not str(value.get("_class")).endswith("DataFrame"):
                continue
            if not len(table := _table(value, f"{where}, table {key}")):
                continue
            if key == "controller" or not (key in _OPTIONAL or hasattr(net.get(key), "columns")):
                unknown.append(key)
            else:
                net[key] = table
    if isinstance(options := fields.get("user_pf_options"), dict):
        unknown += ["user_pf_options"] * bool(options)
    warn_of_ignored(where, {"table": unknown})
    try:
        convert_format(net)
    except Exception as error:  # it raises many kinds
        raise InputError(f"{where}: pandapower cannot take this version ({error})") from None
    return net


def _table(entry: dict[str, Any], where: str) -> pd.DataFrame:
    parts = parsed_json(text, where) if isinstance(text := entry.get("_object"), str) else {}
    try:
        table = pd.DataFrame(parts["data"], parts["index"], parts["columns"], dtype=object)
        for column, kind in dict(entry.get("dtype", {})).items():
            if kind in _TYPES and column in table:
                is_whole = kind == "float64" or kind[0] == "I" or table[column].notna().all()
                table[column] = table[column].astype(kind) if is_whole else table[column]
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{where}: not a table of columns, index and data ({error})") from None
    return table
