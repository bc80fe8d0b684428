"""Time zones, as stamps and users spell them."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

from ..._errors import InputError

# Hours east of Greenwich. CST, IST and AST each name several zones, so they are not here.
_HOURS = {
    0: "Z UT UTC GMT WET",
    1: "CET MEZ BST WEST WAT",
    2: "CEST MESZ EET SAST CAT",
    3: "EEST MSK EAT",
    8: "AWST SGT HKT",
    9: "JST KST",
    9.5: "ACST",
    10: "AEST",
    10.5: "ACDT",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
    -2.5: "NDT",
    -3: "ADT BRT",
    -3.5: "NST",
    -4: "EDT",
    -5: "EST CDT",
    -6: "MDT",
    -7: "MST PDT",
    -8: "PST AKDT",
    -9: "AKST",
    -10: "HST",
}
_ABBREVIATIONS = {name: hours for hours, names in _HOURS.items() for name in names.split()}
_WINTER_OF = {"CST": "CDT", "AST": "ADT"}
_OFFSET = r"(?:UTC?|GMT|Z)?\s*([-+\u2212\u2013])\s*(\d\d?)(?::?(\d\d))?(?::00)?(?![\d/.-])"
_NAME = r"[A-Za-z]+(?:/[A-Za-z][\w+-]*)+"
_CALENDAR = "JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC|MON|TUE|WED|THU|FRI|SAT|SUN"
_ZONE = re.compile(
    rf"[\s(\[]*(?:(?i:{_OFFSET})|(?P<name>{_NAME}|(?:[A-Z][a-z.]+ |[A-Z]\. )+Time)|"
    rf"(?P<short>(?!{_CALENDAR})[A-Z]{{1,5}}|z|utc|gmt)\b)"
    rf"[)\]]?(?:\s*(?:[(\[].*[)\]]|{_NAME}|(?!{_CALENDAR})[A-Z]{{3,5}}\b))?"
)


def split_zone(text: str) -> tuple[tzinfo | str | None, str]:
    """The zone at the start of `text`, and the rest. A zone that is not known stays text.

    UTC+1 is east of Greenwich, as people mean it; POSIX and dateutil read it as west.
    """
    if not (match := _ZONE.match(text)):
        return None, text
    rest = text[match.end() :]
    if match[1]:
        span = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        if span > timedelta(hours=14):
            return None, text
        return timezone(span if match[1] == "+" else -span), rest
    if short := match["short"]:
        hours = _ABBREVIATIONS.get(short.upper())
        return short if hours is None else timezone(timedelta(hours=hours)), rest
    return _named(match["name"]) or match["name"], rest


def heading_zone(headings: list[str]) -> tzinfo | None:
    """The one that the headings of the times all name, as in "Time (UTC+1)" or "utc_time"."""
    pattern = r"(?<=[(\[]).*|(?:utc|gmt)(?: ?[-+\u2212\u2013] ?[\d:]+)?"
    found = [re.search(pattern, heading, re.I) for heading in headings]
    zones = {split_zone(match[0])[0] if match else None for match in found}
    zone = zones.pop() if len(zones) == 1 else None
    # CET over a column means the local time, also in summer.
    is_fixed = all(match and re.search(r"utc|gmt|\d|/", match[0], re.I) for match in found)
    return zone if isinstance(zone, tzinfo) and is_fixed else None


def _named(name: str) -> tzinfo | None:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


def chosen_zone(choice: Any) -> tzinfo | None:
    """The `timezone` option. As a name, CET has a summer time."""
    if choice is None or isinstance(choice, tzinfo):
        return choice
    text = str(choice).strip()
    zone, rest = split_zone(text)
    is_name = text.isalpha() and zone != UTC
    if found := (_named(text) if is_name else None):
        return found
    if rest or not isinstance(zone, tzinfo):
        raise InputError(
            f"timezone must be a name such as 'Europe/Berlin' or an offset such as '+01:00', "
            f"not {choice!r}"
        )
    return zone


def abbreviated(short: str, zone: tzinfo | None, year: int, others: set[str]) -> tzinfo | None:
    """What an abbreviation means in the user's zone, or beside the `others` in its file."""
    for month in (1, 7) if zone else ():
        moment = datetime(year, month, 15, tzinfo=zone)
        if moment.tzname() == short:
            return timezone(moment.utcoffset() or timedelta())
    if not zone and _WINTER_OF.get(short) in others:
        return timezone(timedelta(hours=_ABBREVIATIONS[_WINTER_OF[short]] - 1))
    return None
