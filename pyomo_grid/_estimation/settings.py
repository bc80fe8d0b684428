"""The arguments of `estimate`, checked and resolved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from .._errors import InputError, choose
from .._meters.loss import Loss
from .._solving import make_runner
from ..models._equations import Formulation
from ..models._wlav_lp import FORMS
from ..solvers.running import Runner
from .successive import Plan

_PAPER_LIMITS = {"affine_scaling": 2, "log_barrier": (4, 2)}  # Singh and Alvarado's Table 2
_PRIMAL = ("log_barrier", "barrodale_roberts")


@dataclass(frozen=True, kw_only=True)
class Settings:
    method: str = "wlav"
    solver: Any = None
    options: Mapping[str, Any] | None = None
    algorithm: str = "auto"
    preset: str | None = None
    start: Any = "readings"
    zero_injection: bool = False
    limits: str = "hard"
    penalty: float | None = None
    scaling: str | None = None
    threshold: float | None = None
    remove_bad: bool = False
    refit: bool = False
    uncertainty: bool = False
    islands: bool = False
    form: str | None = None
    lp_iterations: int | Sequence[int] | None = None
    early_finish: bool = False
    decoupled: bool = False
    max_iterations: int | None = None
    tee: bool = False
    set_aside: bool = True
    check_model: bool = False
    pseudo: bool = False
    unknowns: Mapping[str, Any] | None = None

    @staticmethod
    def of(caller: str, **arguments: Any) -> "Settings":
        for name in arguments:
            choose(f"an argument of {caller}", name, (field.name for field in fields(Settings)))
        return Settings(**arguments)

    def __post_init__(self) -> None:
        choose("method", self.method, ("wlav", "wls", "robust"))
        if isinstance(self.start, str):
            choose("start", self.start, ("readings", "flat", "case"))
        choose("algorithm", self.algorithm, ("auto", "slp"))
        choose("preset", self.preset, (None, "default", "paper"))
        choose("form", self.form, (None, *FORMS))
        for name in ("threshold", "max_iterations"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and float(value) > 0):
                raise InputError(f"{name} must be positive, not {value!r}")
        if isinstance(self.lp_iterations, Real):
            object.__setattr__(self, "lp_iterations", _count("lp_iterations", self.lp_iterations))
        if self.method == "robust" and (self.scaling or self.is_paper or not self.set_aside):
            raise InputError(
                "scaling, the papers' presets and set_aside=False belong to 'wlav' and 'wls'"
            )
        if self.method != "wlav" and (self.refit or self.wants_lps):
            raise InputError("refit and successive LPs belong to method 'wlav'")
        if self.method != "wls" and self.remove_bad:
            raise InputError("remove_bad belongs to method 'wls'; for 'wlav' use refit")
        if self.islands and (self.check_model or self.pseudo or self.unknowns):
            raise InputError("islands cannot be combined with check_model, pseudo or unknowns")
        if self.decoupled and self.limits == "fuzzy":
            raise InputError("fuzzy limits couple the two halves, so they cannot be decoupled")

    @property
    def is_paper(self) -> bool:
        return (self.preset or (self.options or {}).get("preset")) == "paper"

    @property
    def wants_lps(self) -> bool:
        chosen = self.form or self.lp_iterations is not None or self.early_finish or self.decoupled
        return bool(self.algorithm == "slp" or chosen)

    @property
    def takes_short_cuts(self) -> bool:
        """Whether this is one of the papers' routes, which need not end at an optimum."""
        return self.is_paper or self.decoupled or isinstance(self.lp_iterations, int)

    @property
    def rejects(self) -> bool:
        """Whether the estimate is kept from following bad readings."""
        return self.method != "wls" or self.remove_bad

    @property
    def searches(self) -> bool:
        """Whether gross errors are looked for."""
        return self.set_aside and self.rejects and not self.takes_short_cuts

    @property
    def loss(self) -> Loss:
        return Loss(self.method, self.threshold)

    @property
    def is_limited(self) -> bool:
        """Whether the user set a limit on iterations."""
        return bool(self.max_iterations or {"max_iterations", "max_iter"} & set(self.options or ()))

    @property
    def formulation(self) -> Formulation:
        return Formulation(self.limits, self.penalty, self.scaling)

    def runner(self, default: str) -> Runner:
        runner = make_runner(self.solver or default, self.options, self.tee, self.preset)
        if self.method != "wlav" and not runner.takes_nonlinear:
            raise InputError(
                f"method {self.method!r} needs a nonlinear solver, and {runner.name} takes LPs"
            )
        if self.method == "wlav" and runner.name == "least_squares":
            raise InputError("solver 'least_squares' belongs to the methods 'wls' and 'robust'")
        if self.unknowns and self.plan(runner):
            raise InputError("unknowns need a solver of nonlinear models, not successive LPs")
        if not runner.is_ours and (self.lp_iterations is not None or self.early_finish):
            raise InputError("lp_iterations and early_finish need one of our own solvers")
        return runner

    def plan(self, runner: Runner) -> Plan | None:
        """How to run successive LPs, or None if the solver gets the nonlinear model."""
        if self.method != "wlav" or (
            runner.takes_nonlinear and not (self.wants_lps or self.is_paper)
        ):
            return None
        limits = self.lp_iterations
        if limits is None and self.is_paper:
            limits = _PAPER_LIMITS.get(runner.name)  # type: ignore[assignment]
        most = self.max_iterations or (30 if self.is_paper or self.decoupled else 100)
        return Plan(
            form=self.form or ("primal" if runner.name in _PRIMAL else "dual"),
            lp_iterations=limits,
            early_finish=self.early_finish,
            decoupled=self.decoupled,
            trust_region=not self.is_paper,
            max_iterations=_count("max_iterations", most),
        )


def default_solver(method: str, has_limits: bool = False) -> str:
    return "pc_pdipa" if method == "wlav" or has_limits else "least_squares"


def _count(name: str, value: Any) -> int:
    """NumPy's integers and whole floats count too, as they do in a solver's options."""
    if isinstance(value, bool) or not (value >= 0 and float(value).is_integer()):
        raise InputError(f"{name} must be a whole number, 0 or more, not {value!r}")
    return int(value)
