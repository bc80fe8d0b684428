"""Bytes and text in, with limits."""

import codecs
import gzip
import io
import os
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from ..._errors import InputError, warn

MAX_FILE_BYTES = 1 << 30
MAX_UNPACKED_BYTES = 1 << 30
_CHUNK = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

PathLike = str | os.PathLike[str]


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """A file's content, unpacked if it is gzip. Faults while reading become `InputError`."""
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'not a plain file' if path.exists() else 'no such file'}")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path}: the file is over the limit of {MAX_FILE_BYTES >> 20} MiB")
        with path.open("rb") as raw:
            packed = raw.read(2) == b"\x1f\x8b"
            raw.seek(0)
            yield gzip.GzipFile(fileobj=raw) if packed else raw  # type: ignore[misc]
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}"
        ) from None


def chunks(path: Path) -> Iterator[bytes]:
    total = 0
    with open_bytes(path) as stream:
        while chunk := stream.read(_CHUNK):
            total += len(chunk)
            refuse_unpacked(path, total)
            yield chunk


def refuse_unpacked(path: Path, size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path}: unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20} MiB"
        )


def first_bytes(path: Path) -> bytes:
    with open_bytes(path) as stream:
        return stream.read(4096)


def find_encoding(path: Path, encoding: str | None = None, quiet: bool = False) -> str:
    """The encoding that the file marks, else the one given, else UTF-8, else Windows-1252."""
    head = first_bytes(path)
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    if marked is None and encoding is None and 4 * head.count(0) > len(head) > 0:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    choice = marked or encoding or "utf-8"
    try:
        "".encode(choice)
    except LookupError:
        raise InputError(f"{path}: unknown encoding {choice!r}") from None
    line = _first_undecodable_line(path, choice)
    if line is None:
        return choice
    if marked or encoding:
        raise InputError(f"{path}, line {line}: not valid {choice} text")
    if not quiet:
        warn(
            f"{path}, line {line}: not UTF-8, so read as Windows-1252; set encoding to change that"
        )
    return "cp1252" if _first_undecodable_line(path, "cp1252") is None else "latin-1"


def _first_undecodable_line(path: Path, encoding: str) -> int | None:
    decoder, line, chunk = codecs.getincrementaldecoder(encoding)(), 1, b""
    try:
        for chunk in chunks(path):
            text = decoder.decode(chunk)
            if "\0" in text:
                line += text.count("\n", 0, text.index("\0"))
                raise InputError(f"{path}, line {line}: this is not a text file")
            line += text.count("\n")
        decoder.decode(b"", final=True)
    except UnicodeError as error:
        return line + chunk.count(b"\n", 0, getattr(error, "start", 0))
    return None


@contextmanager
def open_text(path: Path, encoding: str, newline: str | None = None) -> Iterator[IO[str]]:
    with open_bytes(path) as stream:
        yield io.TextIOWrapper(stream, encoding, newline=newline)


@contextmanager
def temporary_space(also: type[Exception] = OSError) -> Iterator[None]:
    """Around writing to the temporary folder, which may be full."""
    try:
        yield
    except (OSError, also) as error:
        raise InputError(
            f"the temporary folder {tempfile.tempdir or ''} cannot be written: "
            f"{getattr(error, 'strerror', None) or error}; set TMPDIR to one with more room"
        ) from None
