"""The rows of an estimate on a three-phase feeder."""

from functools import cached_property
from typing import Any

import numpy as np

from .._errors import InputError, UnobservableError, choose, listed
from .._feeder.feeder import Feeder
from .._feeder.reduction import Loading
from .._feeder.results import FeederState
from .._meters.feeder.forecast import FeederForecast, as_readings
from .._meters.feeder.layout import IS_ANGLE
from .._meters.feeder.meters import FeederMeters
from .._meters.feeder.reliability import FeederReliability
from .._meters.loss import Loss
from .._meters.measurements import Measurements
from .._meters.priors import Priors, Record
from ..solvers.arrays import Floats, Ints
from ..solvers.calculus import Rows
from ._equations import Equations, Formulation


class FeederEquations(Equations):
    """The variables are those of the meters' `Reduced` physics, and its laws are the last rows."""

    meters: FeederMeters
    physics: Any

    def __init__(self, meters: Any, formulation: Formulation) -> None:
        if formulation.limits == "fuzzy" or formulation.scaling:
            raise InputError("fuzzy limits and scaling are not built for three-phase feeders")
        super().__init__(meters.net, meters, formulation, meters.layout.physics)

    @staticmethod
    def on(net: Feeder, table: Measurements, formulation: Formulation, is_robust: bool) -> Any:
        """With the forecast's rows, or else with what the meters leave open as pseudo-readings."""
        meters: Any = FeederMeters.on(net, table).resolvable()
        require_seen(wide := meters.with_forecast_rows())
        if not is_robust:
            wide = meters + as_readings(wide, FeederForecast.of_file(meters.net))
        return FeederEquations(wide, formulation)

    def _held(self) -> Ints:
        """The sources' angle is the file's, unless an angle is read."""
        is_read = (IS_ANGLE[self.meters.table.kind] & self.meters.is_read).any()
        return np.array([] if is_read else [self.physics.source], int)

    @property
    def laws(self) -> Rows:
        return self.physics.laws

    @property
    def names(self) -> np.ndarray:
        return self.physics.labels

    @cached_property
    def unknown_count(self) -> int:
        """Those that the readings alone settle. Pseudo-readings add as many as they take."""
        meters, layout = self.meters, self.meters.layout
        is_real = meters.site < len(layout)
        is_seen, parts = layout.coverage(meters.site[meters.is_read & is_real])
        count = np.maximum(is_seen, np.minimum(parts, layout.widths)).sum() + 2 - len(self.held)
        return int(count + (meters.is_read & ~is_real).sum())

    @cached_property
    def bounded_target(self) -> Floats:
        return np.where(self.is_hard, self.target, np.clip(self.target, -1e9, 1e9))

    def first_priors(self, loss: Loss) -> Priors:
        return FeederForecast.of_file(self.net).priors(self, loss, Record())

    def readings_at(self, state: Any) -> Floats:
        return self.function(self.physics.vector(state))

    def state_at(self, x: Floats, near: Any) -> Loading:
        return self.physics.loading(x)

    def starting(self, start: Any) -> tuple[Floats, None]:
        if isinstance(start, str):
            choose("start", start, ("readings", "flat", "case"))
            forecast = FeederForecast.of_file(self.net)
            start = forecast.start(self.meters) if start == "readings" else forecast.state
        state = loading_of(self.net, start)
        if len(self.held) and state.source.imag:
            state = Loading(state.powers, abs(state.source), state.shares)
        return self.physics.vector(state), None


def loading_of(net: Any, result: Any) -> Loading:
    if isinstance(result, Loading):
        return result
    state = getattr(result, "_state", None)
    if not (isinstance(state, FeederState) and len(state.currents) == len(net._legs)):
        raise InputError(f"a state must be a power flow or an estimate of {net.name}")
    powers = state.leg_powers * state.grid.base_mva / net._grid.base_mva
    return Loading(powers, state.source, np.zeros(1, complex))


def require_seen(wide: FeederMeters) -> None:
    """Raises unless the readings fix the level of the voltage, and the load at every bus."""
    layout, net, advice = wide.layout, wide.net, "pseudo=True (--pseudo) takes it from the file"
    if not (wide.is_read & wide.of_kind("vm")).any():
        buses = net._nodes.names[np.unique(layout.grid.bus)].tolist()
        raise UnobservableError(f"too few readings: there is none of a voltage; {advice}", buses)
    if layout.coverage(wide.site[wide.is_read])[0].all():
        return
    equations = FeederEquations(wide, Formulation())
    x = equations.starting("case")[0]
    found = FeederReliability(wide, x, equations.free, wide.is_read, 0.0, []).unseen()
    if buses := net._nodes.names[found].tolist():
        raise UnobservableError(
            f"too few readings: the load is unobservable at buses {listed(buses)}; {advice}", buses
        )
