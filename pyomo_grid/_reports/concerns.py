"""The lesser and the graver findings of a result, which its verdict must not pass over."""

from collections.abc import Iterator
from typing import Any

from .._dispatch.result import Dispatch
from .._estimation.result import Estimate
from .._network.results.result import Result
from .._network.tables.case import Network
from .._schedule.result import Schedule
from .._studies.contingencies import ContingencyAnalysis
from . import schedules
from .series import Day
from .sites import Sites
from .tables import voltages_out_of_limits


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def concerns(result: Any) -> Iterator[tuple[str, bool]]:
    """Each as a sentence, and whether it is grave."""
    if isinstance(result, Day) and result.misfits:
        yield f"The chi-square test failed in {counted(result.misfits, 'scan')}.", True
    if isinstance(result, ContingencyAnalysis):
        old = result.violations[result.violations["in_base"]]
        if count := len(old.drop_duplicates(["limit", "element"])):
            yield f"Before any outage, the case breaks {counted(count, 'limit')}.", False
        if count := old.query("change == 'worse'")["contingency"].nunique():
            yield f"That gets worse after {counted(count, 'outage')}.", True
        if len(result.outages) and (result.outages["lost_mw"] > 0).all():
            yield "No outage is without loss of load.", True
    if not (isinstance(result, Result | Schedule) and result.converged):
        return
    if isinstance(result, Schedule) and (shed := schedules.figures(result).get("Shed")):
        yield f"It sheds {shed} of load.", False
    if isinstance(result, Dispatch | Schedule):
        if count := _unsecured(result):
            yield f"It leaves out {counted(count, 'outage')} that would split the network.", False
    elif isinstance(result.network, Network) and (
        count := len(voltages_out_of_limits(result, Sites(result.network)))
    ):
        yield f"{counted(count, 'voltage')} {'is' if count == 1 else 'are'} out of limits.", False
    if isinstance(result, Estimate):
        if result.chi_square and not result.chi_square.passed:
            yield (
                "The chi-square test failed: the readings fit worse than their sigmas allow.",
                True,
            )
        if count := len(result.limits) and int(result.limits["overruled"].sum()):
            yield f"The readings overrule {counted(count, 'limit')}.", False
        if result._reliability and (count := int((~result.branches["checked"]).sum())):
            yield f"The readings cannot check {counted(count, 'flow')}.", False
        elif count := int(result.measurements["critical"].sum()):
            yield f"An error in {counted(count, 'critical reading')} would not show.", False


def _unsecured(result: Dispatch | Schedule) -> int:
    table = result.contingencies
    named = 0 if table is None else int((table["status"] == "splits the network").sum())
    return max(named, len(getattr(result, "splitting_outages", ())))
