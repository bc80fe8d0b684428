"""Ordinary mistakes in a call get a message, not a traceback from deep inside."""

import numpy as np
import pytest

import pyomo_grid as pg

NET = pg.read_case("case14")
METERS = pg.simulate(NET, seed=1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: pg.power_flow("case14"), "read_case"),
        (lambda: pg.simulate("case14"), "read_case"),
        (lambda: pg.generate_network("case14", 28), "read_case"),
        (lambda: pg.read_measurements(METERS.to_frame(), "case14"), "read_case"),
        (lambda: pg.write_case("x.m", NET), "read_case"),
        (lambda: pg.write_measurements(METERS.to_frame(), "x.csv"), "read_measurements"),
        (lambda: pg.simulate(NET, sigma=0.01), "mapping"),
        (lambda: pg.dispatch(NET, "dc", contingencies=3), "list of branch rows"),
        (lambda: pg.dispatch(NET, "rpd", taps=True), "taps must be a list"),
        (lambda: pg.dispatch(NET, "rpd", taps={8: 1.0}), "pair"),
        (lambda: pg.estimate(NET, METERS, threshold="3"), "threshold must be positive"),
        (lambda: pg.estimate(NET, METERS, max_iterations=0), "max_iterations must be positive"),
        (lambda: pg.estimate(NET, METERS, lp_iterations=2.5), "lp_iterations must be a whole"),
        (lambda: pg.estimate(NET, METERS, solver="highs", max_iterations=2.5), "must be a whole"),
        (lambda: pg.estimate_many(NET, [METERS], 2), "executor"),
        (lambda: pg.compare(NET), "Pyomo model"),
        (lambda: pg.plots.prices(pg.power_flow(NET)), "needs a dispatch"),
        (lambda: pg.plots.residuals(pg.power_flow(NET)), "needs an estimate"),
        (lambda: NET.replace(bus=NET.bus[:, :5]), "^case14: bus row 1 has 5 columns"),
    ],
)
def test_a_wrong_argument_is_named(call, words):
    with pytest.raises(pg.InputError, match=words):
        call()


@pytest.mark.parametrize("number", [np.int64, float])
def test_a_count_may_be_any_whole_number(number):
    assert set(pg.estimate(NET, METERS, lp_iterations=number(2)).lp_iterations) == {2}
    assert pg.estimate(NET, METERS, solver="highs", max_iterations=number(50)).converged
    assert pg.dispatch(NET, "dc", max_lps=number(50)).converged
    assert len(pg.generate_network(NET, number(20)).bus) == 28


@pytest.mark.parametrize("name", ["sced", "rpd", "opf", "dc_opf", "sced_lp", "rpd_lp"])
def test_a_model_asks_for_a_network(name):
    with pytest.raises(pg.InputError, match="read_case"):
        getattr(pg.models, name)("case14")


def test_text_is_not_written_under_another_formats_name(tmp_path):
    with pytest.raises(pg.InputError, match=r"cannot write \.mat"):
        pg.write_case(NET, tmp_path / "x.mat")
    with pytest.raises(pg.InputError, match=r"cannot write \.xlsx"):
        pg.write_measurements(METERS, tmp_path / "x.xlsx")
    assert not list(tmp_path.iterdir())
