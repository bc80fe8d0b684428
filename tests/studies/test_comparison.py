import pyomo.environ as pyo
import pytest

import pyomo_grid as pg
from pyomo_grid._studies import highs_variants


@pytest.mark.parametrize("problem", ["wlav", "sced", "rpd"])
def test_all_solvers_and_variants_agree(case118, problem):
    net = pg.generate_network(case118, 236, seed=1)
    meters = [pg.simulate(net, bad=0.02, seed=1)] * (problem == "wlav")
    model = getattr(pg.models, f"{problem}_lp")(net, *meters, at=pg.power_flow(net))
    table = pg.compare(
        model, ["pc_pdipa", "pdipa", "affine_scaling", "log_barrier", *highs_variants.VARIANTS]
    )
    solved = table[table["status"] == "optimal"]
    assert all("hipo" in name for name in table.index.difference(solved.index)), table[
        "message"
    ].tolist()
    assert solved["gap"].max() < 1e-6
    assert solved["violation"].max() < 1e-4
    assert (solved["solver_seconds"] <= solved["seconds"]).all()
    assert table["iterations"]["highs_dual_warm"] < table["iterations"]["highs_dual"]
    assert (
        problem != "rpd"
        or table["iterations"].filter(regex="dual_(dantzig|devex|steep)").nunique() == 3
    )


def test_failures_are_rows_and_the_model_is_untouched(monkeypatch):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(domain=pyo.Integers, bounds=(0, 9), initialize=1)
    model.row = pyo.Constraint(expr=2 * model.x <= 7)
    model.objective = pyo.Objective(expr=model.x, sense=pyo.maximize)
    monkeypatch.setitem(
        highs_variants.VARIANTS, "highs_future", highs_variants.Variant({"solver": "future"}, ())
    )
    table = pg.compare(
        model, ["highs", "pc_pdipa", "nope", "highs_future", ("pdipa", {"x": 1})], repeats=2
    )
    assert table["status"].tolist() == ["optimal", "failed", "unavailable", "unavailable", "failed"]
    assert table["objective"]["highs"] == 3
    assert "integer" in table["message"]["pc_pdipa"]
    assert model.x.value == 1


def test_a_setting_that_highs_ignores_is_unavailable(case14, monkeypatch):
    monkeypatch.setitem(
        highs_variants.VARIANTS, "ignored", highs_variants.Variant({"solver": "simplex"}, ("IPX",))
    )
    table = pg.compare(pg.models.rpd_lp(case14), ["ignored", "pdipa"], time_limit=60)
    assert table["status"].tolist() == ["unavailable", "optimal"]
    assert pg.compare(pg.models.rpd_lp(case14), ["pdipa"], time_limit=1e-9)["status"].tolist() == [
        "time limit"
    ]


def test_plots_return_their_axes(case14):
    from matplotlib.figure import Figure

    plan, axes = pg.dispatch(case14, algorithm="slp"), Figure().subplots()
    assert pg.plots.prices(plan, axes) is axes
    assert axes.collections[0].get_offsets()[:, 1].tolist() == plan.buses["price"].tolist()
    assert (
        pg.plots.convergence(plan).lines[0].get_ydata().tolist()
        == plan.history["objective"].tolist()
    )
