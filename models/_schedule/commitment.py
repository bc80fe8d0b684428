"""On and off decisions, in the tight form of Knueven, Ostrowski and Watson, "On mixed-integer
programming formulations for the unit commitment problem", carried over to uneven periods.

Outputs are counted above the minimum. Arrays are by period and unit, in per unit and hours.
"""

from dataclasses import replace

import numpy as np

from ..._readers.schedules.horizon import Horizon
from ...solvers.arrays import Floats, selection
from .._costs import Costs
from .._program import Constraints
from .algebra import Formulation, Linear

SLIGHT = 1e-7  # hours; lengths such as a third do not add up exactly


def _earlier(values: Floats, periods: int) -> Floats:
    """The first or the last period stands in for those outside."""
    return values[(np.arange(len(values)) - periods).clip(0, len(values) - 1)]


class Commitment:
    """Adds `on`, `start` and `stop` for the committed units, and all that ties them."""

    def __init__(self, f: Formulation, horizon: Horizon, reserve: Linear, base: float) -> None:
        self._f, self._horizon, self._reserve, self._base = f, horizon, reserve, base
        self._names, self._chosen = f.cells["pg"].elements, horizon.is_committed
        self._begins, self._ends = horizon.clock[:-1, None], horizon.clock[1:, None]
        self._min_up, self._min_down = (horizon.unit(k) - SLIGHT for k in ("min_up", "min_down"))
        self._status = horizon.unit("initial_status")
        self._was_on = self._status > 0
        self._ranges()
        self._states()
        self.above = f.terms["pg"] - self.low * self.on
        self._minimum_times()
        self._capacity()
        self._ramps()
        self._start_costs()

    def _power(self, column: str) -> Floats:
        return self._horizon.unit(column) / self._base

    def _ranges(self) -> None:
        horizon, base = self._horizon, self._base
        self.low = np.where(self._chosen, horizon.lowest / base, 0.0)
        self._room = np.where(self._chosen, horizon.highest / base - self.low, 0.0)
        self._span = span = np.maximum(self._room, 0.0)
        self._before = np.where(self._was_on, self._power("initial") - self.low[0], 0.0)
        # No ramp needs to be longer than the whole range, which keeps them finite.
        most = span.max(axis=0) + np.abs(np.nan_to_num(self._before))
        self._rise, self._fall = (
            np.minimum(self._power(k) * horizon.steps[:, None], most)
            for k in ("ramp_up", "ramp_down")
        )
        # The most in the period of a start, and in the one before a stop; the last with reserve.
        self._first = np.minimum(
            self._power("startup_ramp") - self.low, np.minimum(self._rise, span)
        )
        self._last_held = np.minimum(self._power("shutdown_ramp") - self.low, span)
        self._last = np.minimum(self._last_held, _earlier(self._fall, -1))

    def _states(self) -> None:
        f, names, chosen = self._f, self._names, self._chosen
        held = np.where(self._was_on, self._min_up, self._min_down) > self._begins + abs(
            self._status
        )
        must = (held & self._was_on) | (self._horizon.unit("must_run") == 1)
        may = must | ~(held | (self._room < 0))
        self.on = f.variable("on", names, must, may, chosen, binary=True) + ~chosen
        self.start = f.variable("start", names, 0.0, 1.0, chosen, binary=True)
        self.stop = f.variable("stop", names, 0.0, 1.0, chosen, binary=True)
        change = self.on - self.on.shifted(1, self._was_on)
        f.require("switching", names, change - self.start + self.stop, 0.0, 0.0, chosen)

    def _recent(self, events: Linear, hours: Floats) -> Linear:
        """Those of this period and of the `hours` before its start."""
        total = events
        for k in range(1, self._f.periods):
            within = self._chosen & (self._begins - _earlier(self._begins, k) < hours)
            if not within[k:].any():
                break
            total += events.shifted(k) * within
        return total

    def _minimum_times(self) -> None:
        up, down = self._recent(self.start, self._min_up), self._recent(self.stop, self._min_down)
        self._f.require("min_up", self._names, up - self.on, upper=0.0, where=self._chosen)
        self._f.require("min_down", self._names, down + self.on, upper=1.0, where=self._chosen)

    def _capacity(self) -> None:
        """A unit that has just started, or is about to stop, cannot reach its maximum."""
        f, names, span, on = self._f, self._names, self._span, self.on
        stops, total = self.stop.shifted(-1), self.above + self._reserve
        f.require("minimum", names, self.above, lower=0.0, where=self._chosen)

        # Where its minimum time is one period, a unit may start now and stop next.
        self._is_brief = is_brief = self._ends - self._begins >= self._min_up
        first, last = self._first, self._last_held
        lost = (span - last) * stops
        lost += np.where(is_brief, np.maximum(last - first, 0.0), span - first) * self.start
        reach = first
        for k in range(1, f.periods):
            reach = _earlier(reach, 1) + self._rise
            short = (span - reach).clip(0.0) * (
                self._ends - _earlier(self._begins, k) < self._min_up
            )
            if not short[k:].any():
                break
            lost += short * self.start.shifted(k)
        f.require("capacity", names, total + lost - self._room * on, upper=0.0, where=self._chosen)
        lost = (span - first) * self.start + np.maximum(first - last, 0.0) * stops
        is_new = self._chosen & is_brief & (np.maximum(first, last) < span)
        f.require("brief_capacity", names, total + lost - span * on, upper=0.0, where=is_new)

        # The way down to a stop, which holds no reserve back.
        reach, is_new = self._last, self._last < last
        lost = (span - reach) * stops
        for k in range(1, f.periods):
            reach = _earlier(reach, -1) + _earlier(self._fall, -1)
            short = (span - reach).clip(0.0) * (
                _earlier(self._ends, -k) - self._ends < self._min_up
            )
            if not short[:-k].any():
                break
            lost, is_new = lost + short * self.stop.shifted(-1 - k), is_new | (short > 0)
        f.require(
            "descent", names, self.above + lost - span * on, upper=0.0, where=is_new & self._chosen
        )

    def _ramps(self) -> None:
        f, rise, fall, known = self._f, self._rise, self._fall, np.nan_to_num(self._before)
        change = self.above - self.above.shifted(1, known)
        least = np.vstack([self._before, np.zeros_like(rise[1:])])  # NaN where the start is free
        most = np.vstack([self._before, self._span[:-1]])
        room = rise * self.on - (rise - self._first) * self.start
        # A unit that was below its minimum may still stop.
        room -= np.minimum(np.nan_to_num(least), 0.0) * self.stop
        is_slow = self._chosen & (rise < self._span - least)
        f.require(
            "rise_when_on", self._names, change + self._reserve - room, upper=0.0, where=is_slow
        )

        last = np.vstack([self._power("shutdown_ramp") - self.low[0], self._last[:-1]])
        last = np.minimum(last, fall)
        room = fall * self.on.shifted(1, self._was_on) - (fall - last) * self.stop
        is_slow = self._chosen & (fall < most)
        is_slow[0] = self._chosen & (last[0] < most[0])
        f.require("fall_when_on", self._names, change + room, lower=0.0, where=is_slow)

    def _start_costs(self) -> None:
        """Each start costs as a cold one, less a saving if it is matched with a recent stop."""
        f, tiers = self._f, self._horizon.starts
        coldest = tiers.groupby("unit")["cost"].max().reindex(range(len(self._names))).fillna(0.0)
        f.costs += [
            coldest.to_numpy() * self.start,
            self._horizon.unit("shutdown_cost") * self.stop,
        ]

        def saving(off: Floats) -> Floats:
            unit, after, cost = (tiers[k].to_numpy() for k in ("unit", "after", "cost"))
            paid = np.full(off.shape[::-1], -np.inf)
            np.maximum.at(paid, unit, np.where(off[:, unit] >= after - SLIGHT, cost, -np.inf).T)
            is_possible = self._chosen & (off >= self._min_down) & np.isfinite(paid.T)
            return np.where(is_possible, coldest.to_numpy() - paid.T, 0.0)

        # A lag of 0 stands for the stop before the first period.
        off = np.where(self._was_on, -np.inf, self._begins - self._status)
        savings = [saving(off)]
        longest = tiers["after"][self._chosen[tiers["unit"]]].max()
        for k in range(1, f.periods):
            off = np.where(
                np.arange(f.periods)[:, None] < k, -np.inf, self._begins - _earlier(self._begins, k)
            )
            if not off[k:].min() < longest:
                break
            savings.append(saving(np.broadcast_to(off, self.low.shape)))
        saved = np.hstack(savings)
        pairs = np.flatnonzero(saved.any(axis=0))
        if not len(pairs):
            return
        (lags, units), saved = np.divmod(pairs, len(self._names)), saved[:, pairs]
        labels = [(self._names[unit], lag) for unit, lag in zip(units, lags.tolist(), strict=True)]
        warm = f.variable("warm_start", labels, 0.0, 1.0, saved > 0)
        f.costs.append(warm * -saved)
        owners = selection(units, len(self._names)).T
        matched, has = warm.summed(owners), np.isin(np.arange(len(self._names)), units)
        f.require("warm_starts", self._names, matched - self.start, upper=0.0, where=has)
        used = self.stop * -1.0
        for k in np.unique(lags[lags > 0]).tolist():
            used += (warm * (lags == k)).summed(owners).shifted(-k)
        f.require("warm_stops", self._names, used, upper=0.0, where=has)
        first = (warm * (lags == 0)).summed(owners).total()
        has = np.isin(np.arange(len(self._names)), units[lags == 0])
        f.require("first_warm_start", self._names, first, upper=1.0, where=has, is_timed=False)

    def curves(self, costs: Costs, block: Constraints) -> Constraints:
        """The lines under each cost, which fall to 0 with the unit.

        A line that is steeper than the curve up to a start's or a stop's output is raised there.
        """
        size, at = block.rows.size, costs.output
        lines = replace(costs, polynomial=0 * costs.polynomial)

        def raised(above: Floats) -> Floats:
            cap = (self.low + above).ravel()
            here, on = (
                lines(p)[at] - costs.slope * p[at] - costs.intercept for p in (cap, cap + 1e-6)
            )
            return (
                np.where(on < here - 1e-12 * costs.unit, here, 0.0)
                * self._chosen[at % len(self._names)]
            )

        first, last = raised(self._first), raised(self._last)
        last = np.where(self._is_brief.ravel()[at], np.maximum(last - first, 0.0), last)
        rows = block.rows
        for factor, term in (
            (costs.intercept, self.on),
            (first, self.start),
            (last, self.stop.shifted(-1)),
        ):
            rows += term.rows(size).take(at).times(-factor / costs.unit)
        return replace(block, rows=rows, lower=block.lower * self.on.constant.ravel()[at])
