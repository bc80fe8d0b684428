"""PowSyBl's contingency lists in JSON."""

import json
import re
from functools import partial
from pathlib import Path
from typing import Any

from ..._errors import InputError
from ..._outages.contingency import Element
from ..io.files import find_encoding, open_text
from .elements import ALL_TABLES, Collector, Finder


def read_json(path: Path, into: Collector) -> None:
    with open_text(path, find_encoding(path)) as stream:
        text = stream.read()
    try:
        _Reader(path, text, into).read(json.loads(text))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (KeyError, TypeError, AttributeError, RecursionError) as error:
        cause = (
            f"a record lacks {error}" if isinstance(error, KeyError) else "it has another layout"
        )
        raise InputError(f"{path}: not a contingency list of PowSyBl: {cause}") from None


class _Reader:
    def __init__(self, path: Path, text: str, into: Collector) -> None:
        self._path, self._text, self._into, self._at, self._line = path, text, into, 0, 1

    def read(self, record: Any) -> None:
        record = {"contingencies": record} if isinstance(record, list) else record
        if (kind := record.get("type", "default")) == "default":
            for one in record["contingencies"]:
                name = self._into.begin(str(one["id"]), self._where(one["id"]))
                for element in one["elements"]:
                    where = self._where(element["id"])
                    if element.get("voltageLevelId"):
                        self._into.skip(name, where, "opening one end of a branch is not honoured")
                    self._into.add(name, where, partial(_found, self._into.find, element["id"]))
        elif kind == "list":
            for part in record["contingencyLists"]:
                self.read(part)
        elif kind == "identifier":
            for one in record["identifiers"]:
                self._identified(one)
        else:
            self._into.ignore(self._where(kind), f"a list of type {kind!r} is not honoured")

    def _identified(self, one: Any) -> None:
        parts = one.get("identifierList", [one])
        label = one.get("contingencyId") or " + ".join(
            part.get("identifier", "?") for part in parts
        )
        name = self._into.begin(label, self._where(one["type"]))
        for part in parts:
            if part["type"] == "ID_BASED":
                where = self._where(part["identifier"])
                self._into.add(name, where, partial(_found, self._into.find, part["identifier"]))
            else:
                cause = f"an identifier of type {part['type']!r} is not honoured"
                self._into.skip(name, self._where(part["type"]), cause)

    def _where(self, value: Any) -> str:
        """The next line with this value; the JSON parser keeps no lines."""
        forms = {re.escape(json.dumps(value, ensure_ascii=plain)) for plain in (True, False)}
        if found := re.compile("|".join(forms)).search(self._text, self._at):
            self._line += self._text.count("\n", self._at, found.start())
            self._at = found.start()
        return f"{self._path}, line {self._line}"


def _found(find: Finder, name: Any) -> list[Element]:
    return find.named(str(name), ALL_TABLES)
