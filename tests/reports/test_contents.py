"""What reports and notebooks say, for sound results and for those that went wrong."""

import pickle
import re
import warnings
from dataclasses import replace
from html import escape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pyomo_grid as pg
from pyomo_grid._layout import place_buses
from pyomo_grid._reports import contents, tables
from pyomo_grid._reports.series import Day
from pyomo_grid._reports.sites import Sites

EXAMPLES = Path(__file__).parents[2] / "docs/examples"


def marks(result):
    """By label, each mark's points and its sheet's first column."""
    (section,) = (s for s in contents.sections(result) if s.title == "Network")
    sheets = {part.key: part.sheet for part in section.model.parts if hasattr(part, "sheet")}
    whole = next(part for part in section.model.parts if getattr(part, "name", "") == "Network")
    markup = "".join(part for part in section.model.parts if isinstance(part, str))
    labels = dict(re.findall(r'data-mark="(.*?)".*?</svg>(.*?)</label>', markup))
    return {
        labels[drawn.name]: dict(drawn.data_source.data)
        | {"names": sheets[drawn.name].frame.iloc[:, 0].tolist()}
        for drawn in whole.renderers
        if drawn.name in labels
    }


def test_trouble_is_marked_where_it_is(case30):
    places = np.c_[case30.bus_numbers, 1000 * np.random.default_rng(0).random((30, 2))]
    branch = case30.branch.copy()
    branch[0, 5] = 100
    net = case30.replace(branch=branch, extras={"bus_position": places})
    branch[5, 10] = 0
    table = pg.simulate(net.replace(branch=branch), seed=1).to_frame()
    table.loc[((table["type"] == "vm") & (table["bus"] == 17)).fillna(False), "value"] += 0.2
    found, xy = (
        marks(pg.estimate(net, table, check_model=True)),
        places[:, 1:] - places[:, 1:].mean(0),
    )
    wanted = {"Overloads (1)": [0, 1], "Bad meters (1)": [16], "Model errors (1)": [1, 5]}
    assert {k for k in found if not k.startswith("Voltages")} == wanted.keys()
    for label, rows in wanted.items():
        assert [*found[label]["x"], *found[label]["y"]] == pytest.approx(xy[rows].mean(0), abs=1e-2)


@pytest.mark.parametrize(
    ("argument", "label"), [("islands", "Unobserved buses"), ("pseudo", "On pseudo-readings")]
)
def test_what_no_meter_sees_is_marked(case14, argument, label):
    table = pg.simulate(case14, seed=1).to_frame()
    few = table[table["bus"].isin([1, 2]) | table["branch"].isin(range(1, 8))]
    (names,) = (
        d["names"]
        for k, d in marks(pg.estimate(case14, few, **{argument: True})).items()
        if label in k
    )
    assert "Bus 14 LV (bus 14)" in names
    assert "Bus 2 HV (bus 2)" not in names


def test_named_equipment_keeps_its_names_and_places(tmp_path):
    net = pg.read_case(EXAMPLES / "valley.raw")
    with pytest.warns(pg.InputWarning):
        scans = list(pg.read_scans(EXAMPLES / "export.csv", net, meters=EXAMPLES / "meters.csv"))
    estimates = list(pg.estimate_many(net, scans))
    every = tables.readings(estimates[-1], Sites(estimates[-1].network)).frame.set_index("id")
    assert (every["_near"] >= 0).all()
    assert every.loc["HBR.RDG.P", "equipment"].startswith("RIDGE-HARBOUR")
    assert every.loc["HBR.RDG.P", "at"].startswith("HARBOUR")
    pg.write_report(estimates, tmp_path / "day.html")
    assert "Repair HBR.RDG.P first" in (tmp_path / "day.html").read_text(encoding="utf-8")


def test_a_feeder_shows_its_kilowatts():
    net = pg.read_case("case33bw")
    shown = tables.buses(pg.power_flow(net), Sites(net)).texts(5)
    assert shown["p (MW)"].tolist()[1:3] == ["-0.1000", "-0.0900"]


def _overloaded(net):
    return net.replace(bus=net.bus * np.where(np.arange(13) == 2, 40, 1))


def _alone(net):
    return net.replace(
        bus=net.bus[:1], gen=net.gen[:1], branch=[], gencost=net.gencost[:1], extras={}
    )


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda net: pg.power_flow(_overloaded(net)), "Not solved"),
        (lambda net: pg.dispatch(_overloaded(net), "dc"), "Not solved"),
        (lambda net: pg.dispatch("case30"), "cannot be met"),
        (lambda net: pg.dispatch(net, "rpd", algorithm="slp"), "MW of losses"),
        (
            lambda net: pg.estimate(net, pg.simulate(net), options={"max_iterations": 1}),
            "Not solved",
        ),
        (
            lambda net: pg.estimate(
                net, pg.simulate(net, seed=1), "wls", uncertainty=True, unknowns={"tap": [8]}
            ),
            "none of",
        ),
        (lambda net: next(pg.estimate_many(net, [pg.simulate(net).to_frame().head(2)])), "too few"),
        (lambda net: list(pg.estimate_many(net, [pg.simulate(net).to_frame().head(2)])), "0 of 1"),
        (lambda net: pg.contingency_analysis(net, []), "Of 0 outages"),
        (lambda net: pg.power_flow(_alone(net)), "Converged"),
        (lambda net: pg.dispatch(_alone(net), "dc"), "Optimal"),
    ],
)
def test_awkward_results_have_a_report_and_a_notebook_summary(case14, tmp_path, make, words):
    result = make(case14)
    with warnings.catch_warnings(action="error"):
        pg.write_report(result, tmp_path / "r.html")
    assert words in (tmp_path / "r.html").read_text(encoding="utf-8").split("<script")[0]
    assert isinstance(result, list) or words in result._repr_html_()


def test_a_notebook_gets_text_as_text(case14):
    text, meters = "<b onclick=x>&", pg.simulate(case14, bad=0.02, seed=1)
    meters.ids[np.flatnonzero(meters.wrong)[0]] = text
    shown = pg.estimate(case14.replace(name=text), meters)._repr_html_()
    assert shown.count(escape(text)) == 2
    assert text not in shown


@pytest.mark.parametrize("thing", [3, "text", [], [3], pd.DataFrame({"a": [1]})])
def test_anything_else_is_refused(thing, tmp_path):
    with pytest.raises(pg.InputError, match="a report needs"):
        pg.write_report(thing, tmp_path / "r.html")


@given(
    st.lists(
        st.sampled_from([None, (9.0, 48.0), (9.5, 48.0), (9.0, 49.0)]), min_size=14, max_size=14
    )
)
def test_every_bus_gets_a_place_of_its_own(case14, spots):
    rows = [[bus, *spot] for bus, spot in enumerate(spots, 1) if spot]
    xy, is_given = place_buses(case14.replace(extras={"bus_position": np.reshape(rows, (-1, 3))}))
    assert is_given == (len(rows) >= 7 and len(set(spots) - {None}) > 1)
    assert np.isfinite(xy).all()
    assert len(np.unique(xy.round(9), axis=0)) == 14


def test_a_layout_keeps_neighbours_near(case118):
    net = pg.generate_network(case118, 1000, seed=1)
    xy, ends = place_buses(net)[0], Sites(net).ends
    assert np.median(np.hypot(*np.subtract(*xy[ends]).T)) < np.ptp(xy, axis=0).min() / 20


@pytest.mark.parametrize("arguments", [{"pseudo": True}, {"track": True, "zero_injection": True}])
def test_only_a_meter_that_never_reads_is_dead(case14, arguments):
    meters, day = pg.simulate(case14, seed=1), Day(case14)
    meters = meters[meters.element != 13]
    for k in range(3):
        value = np.where(np.isin(np.arange(len(meters)), [0, 1 + k]), np.nan, meters.value)
        day.add(*pg.estimate_many(case14, [replace(meters, value=value)], **arguments))
    assert day.to_repair["fault"].to_dict() == {meters.ids[0]: "dead"}


def test_a_result_keeps_its_own_warnings_and_no_others(case14, tmp_path):
    table = pg.simulate(case14, seed=1).to_frame()
    with pytest.warns(pg.InputWarning, match="no value"):
        scans = list(pg.estimate_many(case14, [table, table.mask(table == table["value"][0])]))
    for result, is_warned in ((scans, True), (scans[0], False), (pg.power_flow(case14), False)):
        pg.write_report(result, tmp_path / "r.html")
        assert ("with no value" in (tmp_path / "r.html").read_text(encoding="utf-8")) == is_warned


def test_readings_that_were_pickled_without_their_units_still_work(case14):
    meters = pg.simulate(case14)
    del vars(meters)["_unit"], vars(meters)["_factor"]
    assert len(pickle.loads(pickle.dumps(meters))[:3]) == 3
