"""The report of an estimate, a dispatch or a comparison."""

from pathlib import Path

import pandas as pd

from .. import plots
from .._dispatch.result import Dispatch
from .._estimation.result import Estimate
from .._network.errors import InputError, listed
from .._readers.drafts import write_files
from .._readers.files import PathLike
from . import markup, verdicts

_DRAWN_BUSES = 150


def write_report(
    result: Estimate | Dispatch | pd.DataFrame, path: PathLike, *, name: str = "the model"
) -> None:
    """Write one self-contained HTML page. `name` titles the table of `compare`."""
    write_files({Path(path): report_text(result, name)})


def report_text(result: Estimate | Dispatch | pd.DataFrame, name: str = "the model") -> str:
    if isinstance(result, Estimate):
        return _estimate(result)
    if isinstance(result, Dispatch):
        return _dispatch(result)
    if not (isinstance(result, pd.DataFrame) and "solver_seconds" in result):
        raise InputError("a report needs the result of estimate, dispatch or compare")
    sections = (
        markup.table("Results", readable_comparison(result)),
        markup.figures(result, [plots.times], 1.4 + 0.3 * len(result)),
    )
    return markup.page(verdicts.of_comparison(result, name), sections)


def readable_comparison(comparison: pd.DataFrame) -> pd.DataFrame:
    """Only the digits that mean something, so that the table fits a page or a terminal."""
    digits = dict.fromkeys(["gap", "violation"], 2) | dict.fromkeys(
        comparison.filter(like="seconds"), 3
    )
    shown = comparison.assign(
        **{name: [float(f"{v:.{n}g}") for v in comparison[name]] for name, n in digits.items()}
    )
    if not any(shown["message"]):
        shown = shown.drop(columns="message")
    return shown.rename(columns={"interface_seconds": "interface", "solver_seconds": "in solver"})


def worst_first(result: Estimate) -> pd.DataFrame:
    """The bad readings, with their errors in sigmas."""
    bad = result.measurements[result.measurements["bad"]]
    bad = bad.assign(sigmas=bad["residual"] / bad["sigma"]).sort_values(
        "sigmas", key=abs, ascending=False
    )
    shown = ["type", "bus", "branch", "side", "value", "estimate", "residual", "sigmas"]
    if "substation" in bad:
        shown[1:3] = "substation", "equipment"
    return bad[shown + ["set_aside"] * bool(bad["set_aside"].any())]


def model_errors(result: Estimate) -> pd.DataFrame:
    table = result.model_errors
    return table.assign(
        readings=[listed(ids, 4) for ids in table["readings"]],
        alternatives=[listed(causes, 3) for causes in table["alternatives"]],
    )


def ambiguous_sets(result: Estimate) -> pd.DataFrame:
    """For each set of readings that check only each other, the blamed and the other suspects."""
    bad = set(result.bad)
    rows = [
        (listed(i for i in ids if i in bad), listed(i for i in ids if i not in bad))
        for ids in result.ambiguous
    ]
    return pd.DataFrame(rows, columns=["blamed", "could as well be"]).rename_axis("row")


def _shared_plots(result: Estimate | Dispatch) -> list:
    draws = [plots.line_loading] + [plots.convergence] * bool(len(result.history))
    return draws + [plots.network] * (len(result.buses) <= _DRAWN_BUSES)


def _state_tables(result: Estimate | Dispatch) -> list[str]:
    return [
        markup.table("Buses", result.buses, folded=True),
        markup.table("Branches", result.branches, folded=True),
    ]


def _estimate(result: Estimate) -> str:
    sections = [
        markup.table("Errors in the case, now corrected", model_errors(result)),
        markup.table("Estimated parameters", result.parameters),
        markup.table("Bad readings", worst_first(result)),
        markup.table("Readings that cannot be told apart", ambiguous_sets(result)),
        markup.table("Limits", result.limits),
        markup.figures(result, [plots.residuals, plots.voltage_profile, *_shared_plots(result)]),
        markup.table("All readings", result.measurements, folded=True),
    ]
    return markup.page(verdicts.of_estimate(result), sections + _state_tables(result))


def _dispatch(result: Dispatch) -> str:
    draws = [plots.prices] * result.converged + [plots.voltage_profile] * (result.problem != "dc")
    binding = result.limits[result.limits["violation"] == 0].drop(columns="violation")
    splitting = result.branches.loc[list(result.splitting_outages), ["from_bus", "to_bus"]]
    sections = [
        markup.table("Limits that cannot be met", result.violations),
        markup.figures(result, draws + _shared_plots(result)),
        markup.table("Generators", result.generators),
        markup.table("Binding limits", binding),
        markup.table("Outages that split the network", splitting, folded=True),
    ]
    return markup.page(verdicts.of_dispatch(result), sections + _state_tables(result))
