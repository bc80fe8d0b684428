"""The names that columns go by."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ..._errors import InputError

# What a spreadsheet would run. A quote before such text, or before such a quote, keeps it text.
FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")
_SYNONYMS = {
    "id": "id name label tag meter meter_id measurement_id tagname tag_name point point_name",
    "type": "type kind measurement_type meas_type quantity",
    "bus": "bus from_bus bus_from bus_id bus_number bus_i fbus node",
    "to_bus": "to_bus bus_to tbus",
    "circuit": "circuit ckt",
    "branch": "branch branch_id branch_row line",
    "side": "side end",
    "phase": "phase phases",
    "interval": "interval",
    "value": "value reading measured val wert",
    "sigma": "sigma std_dev stddev std stdev sd standard_deviation",
    "lower": "lower min lower_limit",
    "upper": "upper max upper_limit",
    "equipment": "equipment equipment_id equipment_name device asset mrid",
    "unit": "unit units uom engunits eng_units engineering_units",
    "scale": "scale scale_factor multiplier gain factor",
    "offset": "offset",
    "sign": "sign polarity",
    "deadband": "deadband dead_band excdev exc_dev",
    "bits": "bits status_bits",
    "quality": "quality qual data_quality dataquality quality_code qualitycode quality_flag "
    "opc_quality opcquality statuscode status_code qualit\u00e4t",
    "is_good": "is_good isgood good valid is_valid",
    "is_bad": "is_bad isbad invalid",
    "questionable": "questionable is_questionable isquestionable",
    "substituted": "substituted is_substituted issubstituted",
    "scan": "scan time timestamp datetime date_time date/time time_stamp ts utc time_utc utc_time "
    "timestamp_utc datetime_utc local_time time_local time_of_day zeit uhrzeit zeitstempel "
    "t_stamp sourcetimestamp source_timestamp event_time eventtime sample_time epoch unix_time",
    "date": "date day datum",
}
COLUMNS = {word: name for name, words in _SYNONYMS.items() for word in words.split()}
_LAST_CHOICES = {
    "epoch",
    "unix_time",
    "t_stamp",
    "wert",
    "statuscode",
    "status_code",
    "quality_flag",
}
_LAST_CHOICES |= {"event_time", "eventtime", "sample_time", "sourcetimestamp", "source_timestamp"}
_LAST_CHOICES |= {"opc_quality", "opcquality", "factor"}


def plain_word(text: Any) -> str:
    """Lower case, with stray spaces gone and inner ones as underscores."""
    return re.sub(r"[\s\-_]+", "_", str(text).replace("\ufeff", "").strip().lower())


def column_word(heading: Any) -> str:
    """A heading without the unit in its brackets."""
    return plain_word(re.sub(r"\s*[(\[].*[)\]]\s*$", "", str(heading)[:200]))


def is_time_heading(heading: Any) -> bool:
    """One of our names, or one such as "TimestampUTC" and "Date/Time GMT+1"."""
    word = column_word(heading)
    return COLUMNS.get(word) == "scan" or bool(
        re.fullmatch(r"(date|time|stamp|utc|gmt|[\W\d_])+", word) and re.search("utc|gmt", word)
    )


def cell_label(cell: Any, keep_numbers: bool = False) -> Any:
    if isinstance(cell, str):
        cell = cell.strip()
        return cell[1:] if cell[:1] == "'" and FORMULA.match(cell) else cell
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return cell if keep_numbers else str(cell)


def is_unheaded(name: str) -> bool:
    """Whether a heading is empty, or is what pandas puts in an empty one's place."""
    return not name or name.startswith("Unnamed: ")


class Header(NamedTuple):
    """What a header must name, in words, and the function that finds its columns in a row."""

    wanted: str
    find: Callable[[list[Any], str], dict[str, int] | None]


def _reading_columns(cells: list[Any], where: str) -> dict[str, int] | None:
    return find_columns(
        cells, where, lambda names: "type" in names and bool({"value", "lower", "upper"} & names)
    )


READINGS = Header("'type' and 'value'", _reading_columns)


def find_columns(
    cells: list[Any],
    where: str,
    suffices: Callable[[set[Any]], bool],
    standard: Mapping[str, str] | None = None,
    more: Mapping[str, str] | None = None,
) -> dict[str, int] | None:
    """`standard` has other first choices of a column's name, and `more` further names."""
    words = [column_word(cell) for cell in cells]
    known = COLUMNS | {word: name for name, word in (more or {}).items()}
    names = [known.get(word) for word in words]
    if not suffices(set(names)):
        return None
    columns = {}
    for name in filter(None, dict.fromkeys(names)):
        # Beside a column with the standard name, one with another name is an extra column.
        first = (standard or {}).get(name, name)
        places = [k for k, word in enumerate(words) if word == first]
        places = places or [k for k, word in enumerate(words) if word == name]
        places = places or [k for k, other in enumerate(names) if other == name]
        places = [k for k in places if words[k] not in _LAST_CHOICES] or places
        if len(places) > 1:
            both = " and ".join(repr(str(cells[k])) for k in places[:2])
            raise InputError(f"{where}: the columns {both} both mean '{name}'")
        columns[name] = places[0]
    return columns
