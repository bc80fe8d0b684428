"""An MPS or LP file as a Pyomo model, read by HiGHS."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.core import ConcreteModel, maximize, minimize

from .._errors import InputError
from .._readers.io.files import PathLike, chunks
from ..solvers.components import ArrayConstraint, ArrayObjective, ArrayVar, index_set
from ..solvers.running import quiet_highs


def lp_suffix(path: PathLike) -> str | None:
    """ ".mps" or ".lp", if the name ends in one of them, packed or not."""
    suffix = Path(str(path).lower().removesuffix(".gz")).suffix
    return suffix if suffix in (".mps", ".lp") else None


def read_lp(path: PathLike) -> Any:
    """An LP from an .mps or .lp file, with `x` and `rows` indexed by the file's names."""
    lp = _read(Path(path))
    names, row_names = (
        given if len(set(given)) == count else range(1, count + 1)
        for given, count in ((lp.col_names_, lp.num_col_), (lp.row_names_, lp.num_row_))
    )
    for name, kind in zip(names, lp.integrality_, strict=False):
        if int(kind):
            raise InputError(f"{path}: variable {name!r} is integer; only linear programs are read")
    stored, model = lp.a_matrix_, ConcreteModel(Path(path).name)
    matrix = sp.csc_array((stored.value_, stored.index_, stored.start_), (lp.num_row_, lp.num_col_))
    model.x = ArrayVar(index_set(names), lower=lp.col_lower_, upper=lp.col_upper_)
    model.rows = ArrayConstraint(
        index_set(row_names), [model.x], matrix, lower=lp.row_lower_, upper=lp.row_upper_
    )
    sense = minimize if int(lp.sense_) > 0 else maximize
    model.objective = ArrayObjective(
        [model.x], np.array(lp.col_cost_), offset=lp.offset_, sense=sense
    )
    return model


def _read(path: Path) -> Any:
    import highspy

    if not (suffix := lp_suffix(path)):
        raise InputError(f"{path}: the name must end in .mps or .lp, with or without .gz")
    highs = quiet_highs()
    with TemporaryDirectory() as folder:
        # Unpacked here, so that the size limits hold; HiGHS tells of faults only in its log.
        plain, log = Path(folder, "model" + suffix), Path(folder, "log.txt")
        with plain.open("wb") as stream:
            stream.writelines(chunks(path))
        highs.setOptionValue("log_file", str(log))
        status = highs.readModel(str(plain))
        highs.setOptionValue("log_file", "")
        lines = log.read_text(errors="replace").replace(str(plain), path.name).splitlines()
    if status == highspy.HighsStatus.kError or not highs.getNumCol():
        faults = [
            line.split(":", 1)[1].strip()
            for line in lines
            if line.startswith(("ERROR:", "WARNING:"))
        ]
        raise InputError(
            f"{path}: HiGHS cannot read it: {'; '.join(faults[:3]) or 'it holds no variables'}"
        )
    if highs.getHessianNumNz():
        raise InputError(f"{path}: the objective is quadratic; only linear programs are read")
    return highs.getLp()
