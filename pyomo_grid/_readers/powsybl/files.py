"""Recognising these formats, and loading them."""

import io
import re
import zipfile
from pathlib import Path
from typing import Any

from ..._errors import InputError, missing_extra
from ..._network.tables.equipment import Source
from ..io.files import chunks, refuse_unpacked
from .locations import add_positions

_SUFFIXES = {"CGMES": "zip", "XIIDM": "xiidm", "UCTE": "uct", "IEEE CDF": "txt"}
# Otherwise an assembled model loses stored voltages.
_PARAMETERS = {"iidm.import.cgmes.cgm-with-subnetworks": "false"}
_PROFILE = re.compile(rb"Model\.profile>([^<]*)<")
_HEADER_BYTES = 20_000


def format_of(head: bytes) -> str | None:
    """Of a plain file, from its first bytes."""
    text = head.decode("latin-1").replace("\0", "")
    if "schema/iidm" in text:
        return "XIIDM"
    if "rdf:RDF" in text:
        return "CGMES"
    if re.match(r"(\xef\xbb\xbf)?\s*##[CN]", text):
        return "UCTE"
    return "IEEE CDF" if re.search(r"^\s*BUS DATA FOLLOW", text, re.M) else None


def members(path: Path) -> dict[str, bytes]:
    """The files in a folder or an archive, and in the archives that it holds."""
    found: dict[str, bytes] = {}
    total = 0

    def take(name: str, stream: Any, depth: int) -> None:
        nonlocal total
        parts = []
        while chunk := stream.read(1 << 20):
            refuse_unpacked(path, total := total + len(chunk))
            parts.append(chunk)
        data = b"".join(parts)
        if data.startswith(b"PK\x03\x04") and depth < 2:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                for member in archive.infolist():
                    if not member.is_dir() and "__MACOSX" not in member.filename:
                        take(member.filename, archive.open(member), depth + 1)
        elif found.setdefault(own := re.split(r"[/\\]", name)[-1], data) != data:
            raise InputError(f"{path}: holds two different files called {own}")

    try:
        for file in sorted(p for p in path.rglob("*") if p.is_file()) if path.is_dir() else [path]:
            take(file.name, io.BytesIO(b"".join(chunks(file))), 0)
    except InputError:
        raise
    except Exception as error:  # zipfile raises many kinds on a damaged archive
        raise InputError(f"{path}: not a readable archive ({error})") from None
    return found


def zipped(files: dict[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def load(source: Source, where: str) -> Any:
    try:
        from pypowsybl import network
    except ImportError:
        raise missing_extra(f"{where}: reading {source.format}", "powsybl") from None
    data = (
        source.data
        if source.format == "CGMES"
        else zipped({f"case.{_SUFFIXES[source.format]}": source.data})
    )
    try:
        theirs = network.load_from_binary_buffer(io.BytesIO(data), _PARAMETERS)
    except Exception as error:  # its own type, and others from its Java side
        hint = "; is the boundary set missing?" if "BaseVoltage" in str(error) else ""
        raise InputError(f"{where}: not a readable {source.format} model ({error}){hint}") from None
    if source.format == "CGMES":
        add_positions(theirs, _locations(data))
    return theirs


def profiles_of(data: bytes) -> bytes:
    return b" ".join(_PROFILE.findall(data[:_HEADER_BYTES]))


def _locations(model: bytes) -> list[bytes]:
    with zipfile.ZipFile(io.BytesIO(model)) as archive:
        return [
            archive.read(name)
            for name in archive.namelist()
            if b"GeographicalLocation" in profiles_of(archive.open(name).read(_HEADER_BYTES))
        ]
