"""A three-phase feeder behind the estimator's `Modelling`."""

import zlib
from dataclasses import fields as fields_of
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import InputError, warn
from ..._feeder.feeder import Feeder
from ..._feeder.flow import usual_state
from ..._feeder.reduction import Loading
from ..._feeder.results import FeederState
from ..._meters.feeder.forecast import WILD, FeederForecast, as_readings
from ..._meters.feeder.meters import FeederMeters, configured
from ..._meters.feeder.reliability import FeederReliability
from ..._meters.kinds import IS_CARRIED
from ..._meters.loss import Loss
from ..._meters.measurements import Measurements
from ..._meters.priors import Priors, Record
from ...models._equations import Formulation
from ...models._feeder import FeederEquations, loading_of, require_seen
from ...solvers.arrays import Bools, Floats
from ..fits import Fit
from ..memory import Memory
from ..modelling import Modelling
from ..result import ReadingTable
from ..settings import Settings
from .changes import FeederChange
from .result import FeederEstimate, FeederReadings, trusted
from .suspects import FeederSuspects

_NOT_BUILT = "islands", "unknowns", "uncertainty", "decoupled", "scaling", "early_finish"
_STRAY = 0.35  # per unit: no feeder's voltages are this far from those of its file
_FEWEST, _SHARE = 3, 0.05  # of the voltmeters, beyond which they are hardly all at fault


class ThreePhase(Modelling):
    result_type = FeederEstimate
    has_leverage = True  # a customer's voltage and power may check only each other

    def settled(self, settings: Settings) -> Settings:
        """Kirchhoff's laws hold in any case, so `zero_injection` has nothing to add."""
        asked = [name for name in _NOT_BUILT if getattr(settings, name)]
        asked += ["preset='paper'"] * settings.is_paper
        asked += ["limits='fuzzy'"] * (settings.limits == "fuzzy")
        if asked:
            raise InputError(f"{asked[0]} is not built for three-phase feeders")
        return replace(settings, zero_injection=False, unknowns=None)

    def memory(self, tracks: bool) -> Memory:
        return FeederMemory(tracks)

    def configured(self, net: Feeder, table: Measurements) -> Feeder:
        return configured(net, table)

    def are_alike(self, one: Feeder, other: Feeder) -> bool:
        ours, theirs = ((n._switched, n._moved, n._relabelled) for n in (one, other))
        return ours == theirs and np.array_equal(one._taps.ratio, other._taps.ratio)

    def placed(self, net: Feeder, table: Measurements, settings: Settings) -> FeederMeters:
        return FeederMeters.on(net, table)

    def equations(
        self, fitter: Any, meters: Any, formulation: Formulation, coordinates: Any
    ) -> FeederEquations:
        return FeederEquations(meters, formulation)

    def state_of(self, net: Feeder, result: Any) -> Loading:
        return loading_of(net, result)

    def require_observable(self, scan: Any) -> None:
        require_seen(scan.wide)

    def widened(self, meters: Any) -> FeederMeters:
        return meters.with_forecast_rows()

    def priors(self, scan: Any, forecast: Any, loss: Loss, record: Record) -> Priors:
        forecast = forecast or FeederForecast.of_file(scan.meters.net)
        return forecast.priors(scan.fitter.equations(scan.wide, "robust"), loss, record)

    def other_forecast(self, scan: Any) -> FeederForecast:
        return replace(FeederForecast.of_file(scan.meters.net), follows_readings=False)

    def needs_pseudo_readings(self, scan: Any, may_fill: bool) -> bool:
        return True  # for the sources, and for how a device's legs share its power

    def pseudo_readings(self, scan: Any, robust: Any) -> FeederMeters:
        return as_readings(scan.wide, robust.priors.forecast, scan.widened(robust.rejected))

    def needed(self, scan: Any, unused: Bools, dislike: Floats | None = None) -> Bools:
        """Voltmeters check each other, but hardly tell one load's power."""
        meters, layout = scan.meters, scan.meters.layout
        is_own = np.append(layout.owner, 0)[np.minimum(meters.site, len(layout))] >= 0
        return unused & ((IS_CARRIED[meters.table.kind] & is_own) | (meters.site >= len(layout)))

    def proposer(self, memory: Memory) -> FeederSuspects:
        return FeederSuspects(memory.evidence)

    def dead_readings(self, fit: Fit) -> tuple[Measurements, Floats]:
        return fit.scan.table[:0], np.zeros(0)  # no change of a feeder makes or unmakes any

    def hint(self, fit: Fit, is_new: Bools) -> None:
        is_voltmeter = fit.scan.meters.of_kind("vm") & fit.scan.is_judged
        count = np.count_nonzero(is_voltmeter & fit.rejected & is_new)
        is_many = count > _FEWEST + _SHARE * np.count_nonzero(is_voltmeter)
        settings = fit.scan.fitter.settings
        # Least squares spreads one error over all meters.
        if is_many and not settings.check_model and settings.method != "wls":
            warn(
                f"{count} voltages of {fit.scan.meters.net.name} disagree with the estimate, as if "
                "a regulator's tap or some phases were wrong; try check_model (--check-model)"
            )

    def implausible(self, fit: Any) -> str | None:
        physics: Any = fit.solve.equations.physics
        layout, state = fit.scan.meters.layout, fit.voltages
        # One load that is let go can stand in for a wrong tap, if it may grow without bounds.
        times = np.abs(layout.totals @ state.powers[layout.legs]) / np.maximum(
            np.abs(layout.usual), 1.0
        )
        owners = layout.owner[fit.rejected[: len(layout)]]
        if (
            len(owners := owners[owners >= 0])
            and times[worst := owners[times[owners].argmax()]] > WILD
        ):
            return (
                f"{layout.grid.feeder._elements.names[layout.devices[worst]]} would have "
                f"{times[worst]:.0f} times its power in the file, against its own meter; likely a "
                "regulator's tap or some phases are wrong, which check_model can find"
            )
        grid, ours = physics.grid, np.abs(physics.phasors(fit.solve.x)[physics.across])
        theirs = np.abs(grid.incidence @ usual_state(grid).v)[physics.legs]
        gaps = np.append(np.abs(ours / theirs - 1), abs(abs(fit.voltages.source) - 1))
        if gaps.max() < _STRAY:
            return None
        names = np.append(
            grid.feeder._elements.names[grid.feeder._legs.element[physics.legs]], "the source"
        )
        return (
            f"the voltage at {names[gaps.argmax()]} is {gaps.max():.0%} off the file's; likely a "
            "reading nearby has a gross error or a wrong unit"
        )

    def result(
        self,
        fit: Any,
        readings: ReadingTable,
        errors: pd.DataFrame | None,
        spread: Any,
        **fields: Any,
    ) -> FeederEstimate:
        scan, solve, settings = fit.scan, fit.solve, fit.scan.fitter.settings
        layout, reliability, guessed = scan.meters.layout, None, None
        is_used = (scan.meters.is_read & ~(readings.bad & settings.rejects) & ~fit.unused)[
            : scan.count
        ]
        if solve.converged:
            wide = solve.equations.meters if fit.priors and len(scan.meters) == scan.count else None
            wide = wide or scan.meters[: scan.count].with_forecast_rows()
            doubted = [] if errors is None else errors["name"][errors["alternatives"].astype(bool)]
            reliability = FeederReliability(
                wide,
                solve.x,
                solve.equations.free,
                np.append(is_used, np.zeros(len(wide) - scan.count, bool)),
                settings.loss.bar,
                list(doubted),
            )
        if settings.pseudo:
            guessed = np.zeros(len(scan.meters.net._elements.names), bool)
            guessed[layout.devices] = ~layout.coverage(np.flatnonzero(is_used))[0].all(axis=0)
        given = {each.name: getattr(readings, each.name) for each in fields_of(readings)}
        table = FeederReadings(**given, reliability=reliability)
        fields |= {"measurements": table, "_readings": table, "_reliability": reliability}
        return _estimate(layout.physics.state(solve.x), reliability, guessed, fields)

    def failed(self, net: Feeder, **fields: Any) -> FeederEstimate:
        nothing = (np.full(len(like), complex(np.nan)) for like in (net._grid.bus, net._legs))
        return _estimate(
            FeederState(net._grid, next(nothing), next(nothing), 1.0), None, None, fields
        )


def _estimate(
    state: FeederState, reliability: Any, guessed: Any, fields: dict[str, Any]
) -> FeederEstimate:
    names = "nodes", "buses", "branches"
    tables: dict[str, Any] = {
        name: partial(trusted, state, name, reliability, guessed) for name in names
    }
    return FeederEstimate(**state.fields() | tables, **fields, _guessed=guessed)


class FeederMemory(Memory):
    forecast: FeederForecast | None
    _change = FeederChange
    _base_mva: float  # it follows the loads of the feeder, so the file holds MVA

    def state_on(self, scan: Any) -> Loading | None:
        return self.state

    def forecast_on(self, scan: Any, start: Loading | None) -> FeederForecast | None:
        if self.forecast or start is None or start is self.state:
            return self.forecast
        return replace(FeederForecast.of_file(scan.meters.net), state=start)

    def _learn(self, fit: Fit, search: Any) -> None:
        self.forecast, self._base_mva = None, fit.scan.meters.grid.base_mva
        if search:
            robust = search.fit
            is_used = robust.scan.widened(robust.scan.meters.is_read & ~robust.rejected)
            self.forecast = search.forecast.after(
                robust.scan.wide, robust.voltages, robust.solve.values, is_used
            )
            if self.tracks and search.suspects:
                self.evidence = search.suspects.evidence

    def _dumped(self) -> Any:
        if not self.forecast:
            return None
        state = self.forecast.state
        parts = (
            state.powers * self._base_mva,
            [state.source],
            state.shares,
            self.forecast.last * self._base_mva,
        )
        return [np.array(part, complex).view(float).tolist() for part in parts]

    def _load_from(self, dumped: Any, net: Feeder) -> None:
        powers, (source,), shares, last = (np.array(part, float).view(complex) for part in dumped)
        is_whole = len(powers) == len(net._legs) and len(last) == len(net._elements.names)
        if not (is_whole and np.isfinite(np.concatenate([powers, [source], shares, last])).all()):
            raise ValueError("a load has no value, or one that is no number")
        self._base_mva = base = net._grid.base_mva
        self.state = Loading(powers / base, source, shares)
        self.forecast = FeederForecast(self.state, last / base, True)

    @staticmethod
    def _fingerprint(net: Feeder) -> list[int]:
        """Values may change; the elements and their nodes may not."""
        elements = net._elements
        names, nodes = "\n".join(elements.names).encode(), elements.node.astype("<i8").tobytes()
        return [len(net._nodes.bus), zlib.crc32(names), zlib.crc32(nodes)]
