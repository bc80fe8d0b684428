"""Every solver's options and presets, each defined once."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from numbers import Number
from types import NoneType, UnionType
from typing import Any, ClassVar, Literal, Self, Union, get_args, get_origin, get_type_hints

Presets = dict[str, dict[str, Any]]
ALIASES = {"tol": "tolerance", "max_iter": "max_iterations"}  # Ipopt's names


class OptionError(ValueError):
    """An unknown option, or a value that an option does not take."""


@dataclass(frozen=True)
class Options:
    PRESETS: ClassVar[Presets] = {"default": {}}

    tolerance: float = 1e-9
    acceptable_tolerance: float = 5e-7
    max_iterations: int = 500
    time_limit: float = float("inf")
    threads: int = 1  # the most that may be used; unless it is set, the machine's cores
    log_file: str = ""
    _set: frozenset[str] = frozenset()  # by the user or a preset
    _named: frozenset[str] = frozenset()  # by the user

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Self:
        """Options from a user's names and values, on top of the preset that they name."""
        for alias, name in ALIASES.items():
            if alias in given and name in given:
                raise OptionError(f"Options {alias!r} and {name!r} are the same; give one.")
        given = {ALIASES.get(name, name): value for name, value in given.items()}
        preset = given.pop("preset", "default")
        if preset not in cls.PRESETS:
            raise OptionError(f"Unknown preset {preset!r}. Known: {', '.join(cls.PRESETS)}.")
        kinds = _kinds(cls)
        for name in given.keys() - kinds.keys():
            known = ", ".join(sorted([*kinds, "preset"]))
            raise OptionError(f"Unknown option {name!r}. Known: {known}.")
        converted = {name: _convert(name, value, kinds[name]) for name, value in given.items()}
        values = cls.PRESETS[preset] | converted
        return cls(**values, _set=frozenset(values), _named=frozenset(converted))

    def is_set(self, name: str) -> bool:
        return name in self._set

    def tolerance_or(self, usual: float) -> float:
        """The tolerance that was set, or else a path's own default."""
        return self.tolerance if self.is_set("tolerance") else usual

    def with_tolerances(self, tolerance: float, acceptable: float) -> Self:
        changes: dict[str, Any] = {"tolerance": tolerance, "acceptable_tolerance": acceptable}
        return replace(self, **changes, _set=self._set | changes.keys())

    @property
    def accepted(self) -> float:
        """The largest residual that may be called optimal."""
        return max(self.tolerance, self.acceptable_tolerance)


def _kinds(options: type) -> dict[str, Any]:
    """Each option's type. A user's module may hold its annotations as text."""
    kinds = {field.name: field.type for field in fields(options) if field.name[0] != "_"}
    if any(isinstance(kind, str) for kind in kinds.values()):
        with suppress(NameError):  # names that only a type checker sees
            hints = get_type_hints(options)
            return {name: hints[name] for name in kinds}
    return kinds


def _convert(name: str, value: Any, kind: Any) -> Any:
    """Values may be text, as they are on a command line."""
    text = str(value).lower()
    if get_origin(kind) in (Union, UnionType):
        kinds = [part for part in get_args(kind) if part is not NoneType]
        if text == "none" and NoneType in get_args(kind):
            return None
        return _convert(name, value, kinds[0]) if len(kinds) == 1 else value
    if kind is str:
        return str(value)
    if kind is Any:
        if callable(value):
            return value
        wanted = "a function or a class"
    elif kind is bool:
        if text in ("true", "1", "on", "yes", "false", "0", "off", "no"):
            return text in ("true", "1", "on", "yes")
        wanted = "true or false"
    elif get_origin(kind) is Literal:
        choices = get_args(kind)
        for spelt in (str, lambda word: str(word).lower()):
            for choice in choices:
                if spelt(value) == spelt(choice):
                    return choice
        wanted = "one of " + ", ".join(map(str, choices))
    elif isinstance(kind, type) and issubclass(kind, Number):
        return _number(name, value, kind)
    else:
        return value  # of a user's own type, which is theirs to check
    raise OptionError(f"Option {name!r} must be {wanted}, not {value!r}.")


def _number(name: str, value: Any, kind: Any) -> Any:
    is_share = name.endswith(("step_factor", "reduction"))
    with suppress(ValueError, OverflowError):
        number = float(str(value))
        if 0 < number < 1 if is_share else number >= 0 and kind(number) == number:
            return kind(number)
    wanted = "a whole number, 0 or more" if kind is int else "a number, 0 or more"
    wanted = "a number between 0 and 1" if is_share else wanted
    raise OptionError(f"Option {name!r} must be {wanted}, not {value!r}.")


@dataclass(frozen=True)
class LpOptions(Options):
    presolve: bool = True
    scaling: bool = True
    linear_system: Literal["auto", "normal", "augmented"] = "auto"
    crossover: bool = False
    warm_start: bool = False
    factorizer: Any = None  # a subclass of Factorizer


@dataclass(frozen=True)
class PrimalDualOptions(LpOptions):
    stopping: Literal["residuals", "thesis"] = "residuals"
    start: Literal["mehrotra", "vanderbei", "lustig"] = "mehrotra"
    start_norm: Literal[1, 2] = 1
    xi_3: float = 1.0
    separate_steps: bool = True
    step_factor: float = 0.995
    feasible_step_factor: float = 0.9995
    step_rule: Any = None  # a function from an Iterate to a Direction

    def __post_init__(self) -> None:
        replaced = self._named & {"barrier", "centering", "boost", "correctors", "gondzio"}
        if self.step_rule and replaced:
            raise OptionError(
                f"Option {min(replaced)!r} belongs to the rule that step_rule replaces."
            )

    @property
    def sets_step_lengths(self) -> bool:
        return not self.separate_steps or bool({"step_factor", "feasible_step_factor"} & self._set)

    def for_lps_only(self) -> list[str]:
        """The options that ask for something which only the general LP path does."""
        asked = {
            "presolve": self.presolve and self.is_set("presolve"),
            "linear_system": self.linear_system == "normal",
        }
        for name in ("stopping", "start", "start_norm", "xi_3"):
            asked[name] = getattr(self, name) != getattr(PrimalDualOptions, name)
        return [name for name, is_asked in asked.items() if is_asked]


_THESIS = {"stopping": "thesis", "tolerance": 1e-8, "presolve": False, "scaling": False}


@dataclass(frozen=True)
class PdipaOptions(PrimalDualOptions):
    PRESETS: ClassVar[Presets] = {
        "default": {},
        "paper": _THESIS | {"start": "vanderbei", "barrier": "fixed"},
        "baseline": _THESIS
        | {"start": "vanderbei", "barrier": "fixed", "start_norm": 2, "boost": 2.0}
        | {"step_factor": 0.95, "feasible_step_factor": 0.95},
    }

    barrier: Literal["adaptive", "fixed"] = "adaptive"
    centering: float = 0.1
    boost: float = 10.0
    step_factor: float = 0.95


_PC_THESIS = (
    _THESIS
    | {"start": "lustig", "gondzio": 0, "l1_path": False}
    | {"step_factor": 0.99995, "feasible_step_factor": 0.99995}
)


@dataclass(frozen=True)
class PcPdipaOptions(PrimalDualOptions):
    PRESETS: ClassVar[Presets] = {
        "default": {},
        "paper": _PC_THESIS | {"barrier": "feasibility", "xi_3": 0.01},
        "baseline": _PC_THESIS | {"barrier": "complementarity"},
    }

    barrier: Literal["mehrotra", "feasibility", "complementarity"] = "mehrotra"
    correctors: int = 1
    gondzio: int = 2
    l1_path: bool = True
    last_vertex: bool = False
    max_iterations: int = 1000


_SINGH = {"presolve": False, "scaling": False, "tolerance": 1e-6, "safeguards": False}


@dataclass(frozen=True)
class PrimalOptions(LpOptions):
    tolerance: float = 1e-8
    max_iterations: int = 1000
    safeguards: bool = True
    step_factor: float = 0.9


@dataclass(frozen=True)
class AffineScalingOptions(PrimalOptions):
    PRESETS: ClassVar[Presets] = {"default": {}, "paper": _SINGH | {"step_factor": 0.97}}


@dataclass(frozen=True)
class LogBarrierOptions(PrimalOptions):
    PRESETS: ClassVar[Presets] = {"default": {}, "paper": _SINGH | {"step_factor": 0.999}}

    barrier_start: float = 1.0
    barrier_reduction: float = 0.1


@dataclass(frozen=True)
class SimplexOptions(Options):
    PRESETS: ClassVar[Presets] = {"default": {}, "paper": {"scaling": False}}

    max_iterations: int = 10_000_000
    scaling: bool = True
    warm_start: bool = False


@dataclass(frozen=True)
class LeastSquaresOptions(Options):
    PRESETS: ClassVar[Presets] = {"default": {}, "paper": {"algorithm": 3, "reuse_factor": False}}

    tolerance: float = 1e-8
    max_iterations: int = 100
    algorithm: Literal["auto", "gauss_newton", 1, 2, 3] = "auto"
    linear_system: Literal["normal", "hachtel", "qr"] = "normal"
    reuse_factor: bool = True
    safeguards: bool = True

    @property
    def may_use_tableau(self) -> bool:
        """Whether Hachtel's tableau may replace a gain matrix that is too ill-conditioned."""
        return self.algorithm == "auto" and self.linear_system == "normal"
