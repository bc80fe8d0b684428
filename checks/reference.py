"""The folder of reference data, which REFERENCE_DATA names. See docs/architecture.md."""

import csv
import os
from pathlib import Path

FOLDER = Path(os.environ["REFERENCE_DATA"]).resolve()


def rows(name):
    with (FOLDER / name).open(newline="") as stream:
        return list(csv.DictReader(stream))
