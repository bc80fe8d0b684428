"""A result in one sentence and a few figures, for the terminal and for the page."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from .._dispatch.result import Dispatch
from .._dispatch.security.summary import insecurity
from .._errors import listed
from .._estimation.result import Estimate
from .._feeder.results import ByPhase
from .._network.results.result import Result
from .._schedule.result import Schedule
from .._studies.contingencies import ContingencyAnalysis
from ..solvers import Status
from . import feeders, schedules
from .concerns import concerns, counted
from .series import Day
from .sheets import cell_text
from .tables import OVERLOADED, warm_started

AGREEMENT = 1e-6
_NOTABLE = 0.01  # of the usual power
_TITLES = {
    "sced": "Security-constrained economic dispatch",
    "rpd": "Reactive power dispatch",
    "sced+rpd": "Economic, then reactive power dispatch",
    "opf": "AC optimal power flow",
    "dc": "DC dispatch",
}


@dataclass(frozen=True)
class Verdict:
    """It is not `good` if the answer is missing or unsafe, and `has_findings` to look at."""

    title: str
    sentence: str
    good: bool
    figures: dict[str, str]
    has_findings: bool = False

    @property
    def tone(self) -> str:
        return "poor" if not self.good else "mixed" if self.has_findings else "good"

    def adding(self, sentence: str, is_grave: bool = False) -> "Verdict":
        """With one more finding, so that the words and the tone cannot part."""
        good = self.good and not is_grave
        return replace(self, sentence=f"{self.sentence} {sentence}", good=good, has_findings=True)

    def warned(self, count: int) -> "Verdict":
        return self.adding(f"See the {counted(count, 'warning')} below.") if count else self


def _voltages(result: Result) -> dict[str, str]:
    if isinstance(result, ByPhase):
        return feeders.figures(result)
    vm = result.buses["vm"]
    return {
        "Losses": f"{result.losses_mw:,.3f} MW",
        "Voltages": f"{vm.min():.4f} to {vm.max():.4f} pu",
    }


def _effort(result: Estimate | Dispatch | Schedule) -> str:
    return f"{result.solver}, {counted(result.iterations, 'iteration')}, {result.seconds:.3g} s"


def _overloads(result: Result) -> str:
    if isinstance(result, ByPhase):
        return feeders.troubles(result, OVERLOADED)
    count = int((result.branches["loading"] > OVERLOADED).sum())
    return f" {count:,} {'branch is' if count == 1 else 'branches are'} overloaded." * bool(count)


def of(result: Any, name: str = "the model") -> Verdict:
    """`name` titles a comparison."""
    if isinstance(result, pd.DataFrame):
        return _of_comparison(result, name)
    kinds: dict[type, Any] = {Estimate: _of_estimate, Dispatch: _of_dispatch, Day: _of_series}
    kinds |= {ContingencyAnalysis: _of_outages, Result: _of_flow, Schedule: _of_schedule}
    verdict = next(judge for kind, judge in kinds.items() if isinstance(result, kind))(result)
    for sentence, is_grave in concerns(result):
        verdict = verdict.adding(sentence, is_grave)
    return verdict


def _of_series(day: Day) -> Verdict:
    scans, summary, faults = day.scans, day.summary(), day.to_repair["fault"]
    lasting = int((~faults.isin(("erratic", "dead"))).sum())
    sentence = (
        f"{summary['status']}, with {counted(int(scans['bad'].sum()), 'bad reading')} in all."
    )
    if lasting:
        sentence += (
            f" {counted(lasting, 'meter')} {'has' if lasting == 1 else 'have'} a lasting fault."
        )
    if dead := int((faults == "dead").sum()):
        sentence += f" {counted(dead, 'meter')} gave no value at all."
    if len(faults):
        sentence += f" Repair {faults.index[0]} first."
    figures = {"Scans": " to ".join(map(cell_text, scans["scan"].iloc[[0, -1]]))}
    if scans["losses_mw"].notna().any():
        figures["Losses"] = f"{scans['losses_mw'].min():,.3f} to {scans['losses_mw'].max():,.3f} MW"
        figures["Voltages"] = f"{scans['min_vm'].min():.4f} to {scans['max_vm'].max():.4f} pu"
    if silent := int(((day.health["silent"] > 0) & (day.health["scans"] > 0)).sum()):
        figures["Silent at times"] = counted(silent, "meter")
    figures["Solving"] = f"{scans['seconds'].sum():.3g} s"
    title = f"Series of estimates of {day.network.name}"
    has_findings = bool(len(faults) or scans["bad"].any() or silent)
    return Verdict(title, sentence, summary["converged"], figures, has_findings)


def _of_flow(result: Result) -> Verdict:
    sentence = (
        f"{result.status.capitalize()} in {counted(result.iterations, 'iteration')}."
        if result.converged
        else f"Not solved: {result.status}."
    )
    figures, over = (_voltages(result), _overloads(result)) if result.converged else ({}, "")
    title = f"Power flow of {result.network.name}"
    return Verdict(title, sentence + over, result.converged, figures, bool(over))


def _of_outages(study: ContingencyAnalysis) -> Verdict:
    outages, new = study.outages, study.violations[~study.violations["in_base"]]
    breaking, unsolved = new["contingency"].nunique(), (~outages["converged"]).sum()
    sentence = (
        f"Of {counted(len(outages), 'outage')}, {breaking or 'none'} broke a new limit, "
        f"and {unsolved or 'none'} had no solution."
    )
    if losing := int((outages["lost_mw"] > 0).sum()):
        sentence += f" {losing:,} lost load, up to {outages['lost_mw'].max():,.4g} MW."
    if study.skipped:
        sentence += f" {len(study.skipped):,} more could not be studied."
    figures = {}
    if beyond := int((outages["beyond_mvar"] > _NOTABLE * study.network._usual_mva).sum()):
        figures["Pass a reactive limit"] = (
            f"{counted(beyond, 'outage')}; q_limits shows what follows"
        )
    if outages["max_loading"].notna().any():
        figures["Highest loading"] = f"{outages['max_loading'].max():.0%}"
    if outages["converged"].any():
        figures["Voltages"] = f"{outages['min_vm'].min():.4f} to {outages['max_vm'].max():.4f} pu"
    title = f"Outages of {study.network.name}"
    old = study.violations[study.violations["in_base"]].drop_duplicates(["limit", "element"])
    if len(old):
        figures["Broken before any outage"] = counted(len(old), "limit")
    if worse := study.violations.query("change == 'worse'")["contingency"].nunique():
        figures["Make those worse"] = counted(worse, "outage")
    is_good = not (breaking or unsolved or study.skipped)
    return Verdict(title, sentence, is_good, figures, bool(losing or beyond))


def _of_estimate(result: Estimate) -> Verdict:
    readings, bad = result.measurements, len(result.bad)
    share = f"{bad or 'none'} of {counted(len(readings), 'reading')}"
    sentence = f"The state was found, and {share} {'looks' if bad == 1 else 'look'} wrong."
    figures = {"Objective": f"{result.objective:,.4f}"} | _voltages(result)
    figures["Solver"] = _effort(result)
    if test := result.chi_square:
        figures["Chi-square test"] = (
            f"{'passed' if test.passed else 'failed'}: "
            f"{test.statistic:,.1f} against {test.threshold:,.1f}"
        )
    if errors := len(result.model_errors):
        sentence += f" The case had {counted(errors, 'error')}, now corrected."
    sentence += (over := _overloads(result))
    if "pseudo" in result.buses:
        figures["On pseudo-readings"] = (
            f"{result.buses['pseudo'].sum():,} of {len(result.buses):,} buses"
        )
    if result.set_aside:
        figures["Set aside"] = counted(len(result.set_aside), "gross error")
    if critical := int(readings["critical"].sum()):
        figures["Cannot be checked"] = counted(critical, "critical reading")
    if result._reliability and (unchecked := int((~result.branches["checked"]).sum())):
        is_feeder = isinstance(result, ByPhase)
        mending = listed(result.suggested["equipment" if is_feeder else "branch"].unique(), 5)
        advice = (
            "meters on {} would help" if is_feeder else "flow meters on branch {} would mend that"
        )
        figures["Unchecked flows"] = f"{unchecked:,} of {len(result.branches):,}" + (
            f"; {advice.format(mending)}" * bool(mending)
        )
    if len(result.limits):
        figures["Limits"] = (
            f"{result.limits['binding'].sum()} binding, "
            f"{result.limits['overruled'].sum()} overruled"
        )
    vm = result.buses["min_vm" if isinstance(result, ByPhase) else "vm"]
    if unseen := int((vm.isna() & result.buses["energized"]).sum()):
        sentence += f" No meter sees {unseen:,} of the {len(result.buses):,} buses."
    title = f"{result.method.upper()} estimate of {result.network.name}"
    if not result.converged:
        sentence = f"{'The state is' if result._has_state else 'Not solved:'} {result.status}."
    return Verdict(
        title, sentence, result.converged, figures, bool(bad or errors or over or unseen)
    )


def _of_dispatch(result: Dispatch) -> Verdict:
    losses = result.problem.endswith("rpd")
    amount = f"{result.objective:,.3f} MW of losses" if losses else f"{result.objective:,.2f} $/h"
    sentence = f"Optimal at {amount}, with {counted(len(result.limits), 'binding limit')}."
    if result.termination == Status.SETTLED:
        sentence = sentence.replace("Optimal", "Settled, short of an optimum,")
    figures = {"Generation": f"{result.generators['p'].sum():,.1f} MW"}
    figures |= {} if result.problem == "dc" else _voltages(result)
    if result.previous:
        figures["Cost after SCED"] = f"{result.previous.objective:,.2f} $/h"
    if (prices := result.buses["price"]).notna().any() and not losses:
        figures["Prices"] = f"{prices.min():,.2f} to {prices.max():,.2f} $/MWh"
    if result.splitting_outages:
        figures["Not secured"] = (
            f"{counted(len(result.splitting_outages), 'outage')} that would split the network"
        )
    if result.converged and not result.secure:
        sentence += f" The plan is {insecurity(result.contingencies)}."
    elif result.secure and result.contingencies is not None:
        secured = result.contingencies["status"].isin(("secure", "binding")).sum()
        sentence += f" It is secure against {counted(secured, 'outage')}."
    if is_shed := result.shed is not None and len(result.shed) > 0:
        sentence += f" It sheds {result.shed['shed'].sum():,.4g} MW of load."
    if result.bound is not None:
        figures["Without steps"] = f"{result.bound:,.3f}"
    if not result.converged:
        sentence, figures = f"Not solved: {result.status}.", {"Last point": amount} | figures
    figures["Solver"] = _effort(result)
    title = f"{_TITLES[result.problem]} of {result.network.name}"
    return Verdict(title, sentence, result.converged and result.secure, figures, is_shed)


def _of_schedule(plan: Schedule) -> Verdict:
    figures, cost = schedules.figures(plan), f"{plan.objective:,.2f} $"
    sentence = (
        f"Optimal at {cost}."
        if plan.gap is None
        else f"Within {plan.gap:.3%} of the optimum, at {cost}."
    )
    if plan.converged and not plan.secure:
        sentence += f" It is {plan.status.split(', but ', 1)[1]}."
    if not plan.converged:
        sentence = f"Not solved: {plan.status}."
        figures = ({"Last point": cost} if schedules.has_values(plan) else {}) | figures
    figures["Solver"] = _effort(plan)
    return Verdict(
        f"Schedule of {plan.network.name}",
        sentence,
        plan.converged and plan.secure,
        figures,
        "Shed" in figures,
    )


def _of_comparison(table: pd.DataFrame, name: str) -> Verdict:
    solved, title = table[table["status"] == "optimal"], f"Solvers on {name}"
    if solved.empty:
        return Verdict(title, "No solver reached an optimum.", False, {})
    is_warm = warm_started(solved)
    spread, cold = solved["gap"].max(), solved if is_warm.all() else solved[~is_warm]
    fastest = cold["seconds"].idxmin()
    agree = (
        f"they agree within {AGREEMENT:g}"
        if spread <= AGREEMENT
        else f"their objectives differ by up to {spread:.1e}"
    )
    sentence = f"{len(solved)} of {counted(len(table), 'solver')} reached an optimum"
    sentence += f", and {agree}." if len(solved) > 1 else "."
    figures = {
        "Best objective": f"{solved['objective'][solved['gap'].idxmin()]:.10g}",
        "Fastest": f"{fastest}, {solved['seconds'][fastest]:.3g} s"
        + ", warm" * bool(is_warm.all()),
    }
    if is_warm.any() and not is_warm.all():
        warm = solved["seconds"][is_warm]
        figures["Fastest from a warm start"] = f"{warm.idxmin()}, {warm.min():.3g} s"
    verdict = Verdict(title, sentence, bool(spread <= AGREEMENT), figures)
    for status, rows in table[table["status"] != "optimal"].groupby("status"):
        words = f"{str(status).capitalize()}: {listed(rows.index, 3)}."
        verdict = verdict.adding(words, is_grave=status != "unavailable")
    return verdict
