"""From a .dss script, and all that it redirects to, to the commands that OpenDSS may run.

OpenDSS never sees the file's own text. Each command is written anew from its words, with its
object and its properties named in full, and only with the names in `allowed`.
"""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..._errors import InputError, listed, warn
from ..io.drafts import protect_part
from ..io.files import find_encoding, open_text
from . import allowed
from .tokens import Word, spelled_out, words

_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f]")
_VARIABLE, _LONGEST = re.compile(r"(?<![^\s,|])@[^\s,|.^]+"), 100_000
_DEEPEST, _MOST_COMMANDS = 40, 5_000_000  # a few files that each redirect twice would never end


class Script:
    """`commands` are safe to run, and `places` has the file and line of each.

    `names` are OpenDSS's own lists of commands, options and properties. Their order decides what
    an abbreviation, or a value without a name, stands for.
    """

    def __init__(self, path: Path, encoding: str | None, names: dict[str, Any]) -> None:
        self.commands: list[str] = []
        self.places: list[str] = []
        self._names, self._encoding, self._folder = names, encoding, path.parent
        self._variables: dict[str, Word] = {}
        self._left_out: dict[str, str] = {}
        self._reading: list[str] = []
        self._class = self._object = self._place = ""
        self._count = 0
        self._read(path)
        if self._left_out:
            found = (f"{what} ({place})" for what, place in self._left_out.items())
            warn(f"{path}: only the circuit is read, so these were not run: {listed(found, 20)}")

    def _read(self, path: Path) -> None:
        if (real := os.path.realpath(path)) in self._reading or len(self._reading) > _DEEPEST:
            raise ValueError(f"{path.name} redirects to itself, or too deeply")
        self._reading.append(real)
        with open_text(path, find_encoding(path, self._encoding, quiet=True)) as stream:
            lines = stream.read().rstrip("\x1a").split("\n")
        is_comment = False
        for number, line in enumerate(lines, 1):
            if is_comment or line.startswith("/*"):
                is_comment = "*/" not in line
                continue
            self._place = place = f"{path}, line {number}"
            try:
                if found := [self._substituted(word) for word in words(line.replace("\f", " "))]:
                    self._take(*found)
            except InputError:
                raise
            except ValueError as error:
                raise InputError(f"{place}: {error}") from None
        self._reading.pop()

    def _substituted(self, word: Word) -> Word:
        if "@" not in word.value:
            return word
        if whole := self._variables.get(word.value.lower()):
            return whole._replace(name=word.name)
        value = _VARIABLE.sub(
            lambda name: self._variables.get(name[0].lower(), Word("", name[0])).value, word.value
        )
        if len(value) > max(len(word.value), _LONGEST):
            raise ValueError("the variables make this value too long")
        return word._replace(value=value)

    def _take(self, first: Word, *rest: Word) -> None:
        if (count := self._count + 1) > _MOST_COMMANDS:
            raise ValueError(f"the script has over {_MOST_COMMANDS:,} commands")
        self._count = count
        if first.name:  # such as Line.a.length=2
            target, _, name = first.name.rpartition(".")
            self._edit("edit", target or self._object, (first._replace(name=name), *rest))
            return
        command = spelled_out(first.value, self._names["commands"])
        if command is None:
            raise ValueError(f"OpenDSS has no command {first.value[:40]!r}")
        if command in ("more", "m", "~"):
            self._edit("edit", self._object, rest)
        elif command in ("set", "solve"):
            self._set(rest)
            if command == "solve":
                self._add(command)
        elif command == "var":
            self._variables |= {word.name.lower(): word for word in rest}
        elif command in ("new", "edit", "batchedit", "select", "redirect", "compile", "cd"):
            if not rest:
                raise ValueError(f"{command} needs a name")
            if command in ("redirect", "compile"):
                self._redirect(rest[0].value, stays=command == "compile")
            elif command == "cd":
                self._folder = self._found(rest[0].value)
            else:
                self._edit(command, rest[0].value, () if command == "select" else rest[1:])
        elif command in allowed.COMMANDS:
            # Reconductor hands this one's text on as a command of its own.
            if any(not re.fullmatch(r"\w*", w.name) or "=" in w.value for w in rest):
                raise ValueError(f"{command} is read with plain values only")
            self._add(command, *rest)
        else:
            if command.endswith("coords") and rest:
                with suppress(ValueError):  # not read, but a part of the model to protect
                    self._found(rest[0].value)
            self._leave_out(command)

    def _add(self, *parts: Any) -> None:
        if _CONTROL.search(command := " ".join(map(str, parts))):
            raise ValueError("the command has a control character in it")
        self.commands.append(command)
        self.places.append(self._place)

    def _leave_out(self, what: str) -> None:
        if what.removeprefix("set ") not in allowed.DRAWING:
            self._left_out.setdefault(what, os.path.basename(self._place))

    def _redirect(self, name: str, stays: bool) -> None:
        path, before = self._found(name, ".dss"), self._folder
        if not path.is_file():
            raise ValueError(f"{name} is not a plain file")
        self._folder = path.parent
        self._read(path)
        self._folder = path.parent if stays else before

    def _found(self, name: str, suffix: str = "") -> Path:
        """As Windows would find it: with either slash, and whatever the letters' case.

        No command then writes over the file.
        """
        if re.match(r"[\\/]{2}", name):
            raise ValueError(f"{name} is on another computer; copy it beside the model")
        for text in dict.fromkeys((name, name + suffix)):
            given = Path(text.strip().replace("\\", "/"))
            path = Path(given.anchor) if given.anchor else self._folder
            for part in given.parts[bool(given.anchor) :]:
                if not os.path.exists(path / part) and os.path.isdir(path):
                    alike = (n for n in sorted(os.listdir(path)) if n.lower() == part.lower())
                    part = next(alike, part)
                path /= part
            if os.path.exists(path):
                if os.path.isfile(path):
                    protect_part(path)
                return path
        raise ValueError(f"there is no file {name} in {self._folder}")

    def _input(self, word: Word) -> Word:
        if not (path := self._found(word.value)).is_file():
            raise ValueError(f"{word.value} is not a plain file")
        return Word(word.name, os.path.abspath(path), True)

    def _set(self, given: tuple[Word, ...]) -> None:
        for word in _named(given, self._names["options"], "OpenDSS has no option"):
            if word.name in allowed.OPTIONS:
                self._add("set", word)
            elif word.name == "datapath":
                self._folder = self._found(word.value)
            elif word.name in ("object", "element"):
                self._edit("select", word.value, ())
            elif word.name != "mode":
                self._leave_out(f"set {word.name}")
            elif not "snapshot".startswith(word.value.lower()):
                self._leave_out(f"set mode={word.value[:20]}")

    def _edit(self, command: str, target: str, given: tuple[Word, ...]) -> None:
        kind, dot, name = target.partition(".")
        kind, name = (kind.lower(), name) if dot else (self._class, target)
        if not (kind and name):
            raise ValueError("it is not clear which object is meant; name it, as in Line.a")
        is_circuit = kind == "circuit"
        self._class = "vsource" if is_circuit else kind
        self._object = "vsource.source" if is_circuit else f"{kind}.{name}"
        if self._class not in self._names["properties"]:
            raise ValueError(f"objects of the class {kind[:40]!r} are not read")
        target = f"{kind}.{name}" if command == "new" else self._object
        found = _named(given, self._names["properties"][self._class], f"a {kind} has no property")
        kept = [safe for word in found if (safe := self._property(word))]
        if command != "select":
            self._add(command, Word("", target, True), *kept)

    def _property(self, word: Word) -> Word | None:
        if word.name in allowed.INPUTS:
            return self._input(word)
        if word.name in allowed.PROPERTIES:
            if "=" not in word.value:
                return word
            source, *rest = list(words(word.value)) or [word]  # such as mult=(file=day.csv)
            if not (source.name and spelled_out(source.name, ("file", "sngfile", "dblfile"))):
                return word
            return Word(word.name, " ".join(map(str, (self._input(source), *rest))), True)
        if word.name == "action" and word.value[0].lower() in allowed.ACTIONS.get(self._class, ""):
            return word
        self._leave_out(f"{self._class} {word.name}={word.value[:20]}")
        return None


def _named(given: tuple[Word, ...], names: list[str], lacking: str) -> Iterator[Word]:
    """A value without a name is for the name that follows the last one."""
    place = -1
    for word in given:
        name = spelled_out(word.name, names) if word.name else "".join(names[place + 1 :][:1])
        if not name:
            raise ValueError(f"{lacking} {(word.name or word.value)[:40]!r}")
        place = names.index(name)
        yield word._replace(name=name)
