"""What a user can say about a file of readings."""

import re
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import InputError, choose
from ..io.zones import chosen_zone

FOREVER = (1 << 61) + 1  # microseconds


@dataclass(frozen=True)
class Form:
    """The options of `read_scans`. None leaves a choice to the file."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    dates: str | None = None  # also "any", where the label of a lone scan is of no interest
    timezone: Any = None
    every: Any = None
    hold: Any = None
    good: Any = None
    status_bits: int | None = None

    def __post_init__(self) -> None:
        choose("decimal", self.decimal, (None, ".", ","))
        choose("status_bits", self.status_bits, (None, 1, 2))
        chosen_zone(self.timezone)
        microseconds("hold", self.hold)
        if self.period in (0, FOREVER):
            raise InputError(f"every must be a duration above 0, not {self.every!r}")

    @property
    def period(self) -> int | None:
        return microseconds("every", self.every)

    @property
    def longest_hold(self) -> int | None:
        return microseconds("hold", self.hold)


def microseconds(name: str, duration: Any) -> int | None:
    """A bare number is seconds, where pandas would take nanoseconds."""
    if duration is None:
        return None
    try:
        if isinstance(duration, timedelta | np.timedelta64):
            seconds = pd.Timedelta(duration).total_seconds()
        elif re.fullmatch(r"[\d.]+(e-?\d+)?|inf", text := str(duration).strip().lower()):
            seconds = float(text)
        else:
            # To pandas a comma is nothing, so 0,5s would be five seconds.
            text = re.sub(r"(?<=[\d ])d\b", "D", text.replace(",", "."))
            seconds = pd.Timedelta(text).total_seconds()
    except (ValueError, OverflowError):
        seconds = np.nan
    if not seconds >= 0:
        raise InputError(f"{name} must be a duration such as '4s' or '15min', not {duration!r}")
    return round(seconds * 1e6) if seconds * 1e6 < FOREVER else FOREVER


def spelled(microseconds: int) -> str:
    """A duration as `every` and `hold` take it."""
    for unit, size in (("h", 3600_000_000), ("min", 60_000_000), ("s", 1_000_000)):
        if microseconds % size == 0:
            return f"{microseconds // size}{unit}"
    return f"{microseconds / 1000:g}ms"
