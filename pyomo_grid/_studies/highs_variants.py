"""HiGHS under the settings of chapter 5 of Yan's thesis, with proof that each one was used."""

from dataclasses import dataclass
from typing import Any

from ..solvers import OptionError
from ..solvers.running import Run, Runner, SolverUnavailable


@dataclass(frozen=True)
class Variant:
    """`shows` must appear in the log of a solve that iterated, and `lacks` must not."""

    options: dict[str, Any]
    shows: tuple[str, ...]
    lacks: tuple[str, ...] = ()
    warm: bool = False


def _simplex(name: str, strategy: int) -> dict[str, Variant]:
    base, mark = {"solver": "simplex", "simplex_strategy": strategy}, (f"{name} simplex",)
    pricing = f"simplex_{name}_edge_weight_strategy"
    changes = {
        "": {},
        "_no_scaling": {"simplex_scale_strategy": 0},
        "_dantzig": {pricing: 0},
        "_devex": {pricing: 1},
        "_steepest_edge": {pricing: 2},
    }
    return {
        f"highs_{name}{suffix}": Variant(base | change, mark) for suffix, change in changes.items()
    } | {
        f"highs_{name}_no_presolve": Variant(base | {"presolve": "off"}, mark, ("Presolving",)),
        f"highs_{name}_warm": Variant(base, ("useful basis",), warm=True),
    }


def _interior(name: str, mark: str) -> dict[str, Variant]:
    return {
        f"highs_{name}": Variant(
            {"solver": name, "run_crossover": "off"}, (mark,), ("Running crossover",)
        ),
        f"highs_{name}_crossover": Variant(
            {"solver": name, "run_crossover": "on"}, (mark, "crossover")
        ),
    }


VARIANTS = (
    _simplex("dual", 1)
    | _simplex("primal", 4)
    | _interior("ipx", "IPX")
    | _interior("hipo", "HiPO")
)


def run_variant(name: str, model: Any, time_limit: float | None) -> Run:
    """Raises `SolverUnavailable` when HiGHS refuses the setting, or quietly runs something else."""
    variant = VARIANTS[name]
    runner = Runner("highs", variant.options)
    try:
        runner.check_options()
    except OptionError as error:
        raise SolverUnavailable(str(error)) from None
    highs = runner.highs
    assert highs
    if variant.warm:
        highs.take_basis_nearby(model, time_limit)
    run = runner.run(model, time_limit=time_limit)
    kept = all(highs.option(name) == value for name, value in variant.options.items())
    shown = all(mark in run.log for mark in variant.shows) and not any(
        mark in run.log for mark in variant.lacks
    )
    if not kept or (run.iterations and not shown):
        raise SolverUnavailable("HiGHS accepted the setting but did not use it on this model")
    return run
