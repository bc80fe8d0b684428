"""Files out, whole or not at all."""

import gzip
import os
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from ..._errors import InputError

_inputs = ContextVar[tuple[tuple[str, os.stat_result], ...]]("inputs", default=())


def protect(sources: Mapping[str, Path | int]) -> None:
    """For the rest of this context, these files, by name, may not be replaced or deleted."""
    for name, source in sources.items():
        with suppress(OSError, ValueError):  # whoever reads it names the fault
            _inputs.set((*_inputs.get(), (name, os.stat(source))))


def protect_part(path: Path) -> None:
    """A file that an input refers to is an input too, where inputs are being protected."""
    if _inputs.get():
        protect({str(path): path})


def refuse_inputs(paths: Iterable[Path]) -> None:
    """Files are compared, and not their names, so no link or other spelling gets by."""
    for path in paths:
        try:
            found = os.stat(os.path.realpath(path))
        except (OSError, ValueError):
            continue
        for name, kept in _inputs.get():
            if os.path.samestat(found, kept):
                raise InputError(
                    f"{path}: writing there would destroy this run's input {name}; "
                    "choose another name or folder"
                )


@contextmanager
def staged_files() -> Iterator[Callable[[Path, str | bytes], None]]:
    """Gives a function that appends to a file's draft. Only a clean exit puts drafts in place."""
    drafts: dict[Path, Path] = {}

    def append(path: Path, text: str | bytes) -> None:
        with _writing(path):
            target = path.resolve()
            if target not in drafts:
                if target.exists() and not target.is_file():
                    raise InputError(f"{path}: cannot be written: it is not a plain file")
                refuse_inputs([path])
                target.parent.mkdir(parents=True, exist_ok=True)
                drafts[target] = target.with_name(f".{secrets.token_hex(6)}.part")
            data = text.encode("utf-8", "replace") if isinstance(text, str) else text
            with drafts[target].open("ab") as stream:
                stream.write(gzip.compress(data) if path.suffix == ".gz" else data)

    try:
        yield append
        for path, draft in drafts.items():
            with _writing(path), draft.open("ab") as stream:
                os.fsync(stream.fileno())
                if path.exists():
                    shutil.copymode(path, draft)
        for path, draft in drafts.items():
            with _writing(path):
                draft.replace(path)
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None


def write_files(contents: Mapping[Path, str | bytes]) -> None:
    with staged_files() as append:
        for path, text in contents.items():
            append(path, text)
