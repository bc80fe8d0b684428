"""Files out, whole or not at all."""

import gzip
import os
import secrets
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from .._network.errors import InputError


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
