"""The scripts of known faults that have been fixed, and the promises made to released programs."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from reference import FOLDER

FIXED = (".", "open/exports", "open/estimator", "open/network", "open/security")
SCRIPTS = [script for name in FIXED for script in sorted(FOLDER.glob(f"faults/{name}/*.py"))]


def run(folder, *arguments):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_fault_is_fixed(script, tmp_path):
    run(tmp_path, script)


def test_released_programs_and_files_still_work(tmp_path):
    run(tmp_path, FOLDER / "tools/released.py", Path(__file__).parent.parent.resolve())
