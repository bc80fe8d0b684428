"""A feeder from a .dss file."""

import json
import re
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from ..._errors import InputError, missing_extra
from ..._feeder.feeder import Feeder
from ..io.files import temporary_space
from .assembly import assembled
from .script import Script

_BEGINS = re.compile(r"^\s*new\s+(object\s*=\s*)?\W?circuit\.", re.I | re.M)


def looks_like_dss(path: Path, text: str) -> bool:
    return path.suffix.lower() == ".dss" or bool(_BEGINS.search(text[:100_000]))


def read_dss(path: Path, encoding: str | None) -> Feeder:
    if not ((spec := find_spec("opendssdirect")) and spec.origin):
        raise missing_extra(f"{path}: reading an OpenDSS model", "opendss")
    program, home = Path(__file__).with_name("engine.py"), Path(spec.origin).parent.parent
    command, pipe = [sys.executable, "-P", str(program), str(home)], subprocess.PIPE
    with temporary_space():
        folder = tempfile.TemporaryDirectory()
    engine = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, cwd=folder.name)
    with folder, engine:
        try:
            assert engine.stdout
            if not (names := engine.stdout.readline()):
                cause = engine.communicate()[1].decode(errors="replace").strip()[-300:]
                raise InputError(f"{path}: OpenDSS did not start: {cause}")
            script = Script(path, encoding, json.loads(names))
            if not any(line.startswith('new "circuit.') for line in script.commands):
                raise InputError(f"{path}: there is no 'New Circuit'; give the model's master file")
            answers = engine.communicate(json.dumps(script.commands).encode())[0].splitlines()
        finally:
            engine.kill()
    found = json.loads(answers.pop()) if answers and answers[-1].endswith(b"}") else {}
    if "elements" in found:
        return assembled(found, str(path))
    begun = sum(answer.isdigit() for answer in answers)
    place = [path, *script.places, f"{path}, on solving"][begun]
    cause = " ".join(found.get("error", "it crashed; an element may be incomplete").split())
    raise InputError(f"{place}: OpenDSS stopped: {cause[:400]}")
