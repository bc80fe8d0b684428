"""The source papers' experiments. Each yields claims, with our figure beside the published one."""

from collections.abc import Iterable
from typing import Any, NamedTuple


class Claim(NamedTuple):
    where: str
    claim: str
    published: str
    ours: str
    holds: bool


def joined(values: Iterable[Any], form: str = "") -> str:
    return ", ".join(
        format(value, form) if value == value and value is not None else "no answer"
        for value in values
    )
