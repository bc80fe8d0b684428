"""An estimator with a memory."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pyomo_grid as pg
from helpers import EXAMPLES, benchmark, by_equipment, edited, spoiled, state_error, with_rows

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_grid.InputWarning")
STATUS, day = 10, benchmark("telemetry").day


def following(net, layout, states, seed=0, **arguments):
    """An estimator, and a function that gives it a scan of the next of these networks."""
    live, count = pg.Estimator(net, layout, **arguments), iter(range(seed, 10**6))
    return live, [pg.simulate(state, layout, seed=next(count)) for state in states]


@pytest.mark.parametrize("seed", range(3))
def test_a_faulty_day_is_followed_in_few_factorisations(case118, compiled, seed):
    scans = list(day(case118, seed, 12, rate=2.0))
    live = pg.Estimator(case118, scans[0].readings)
    found = [live.update(scan.readings.value) for scan in scans]
    assert all(each.converged for each in found)
    assert np.mean([each.factorizations for each in found[1:]]) < 6
    for scan, each in zip(scans, found, strict=True):
        bad = each.measurements["bad"].to_numpy()
        assert not (bad & ~scan.readings.wrong).any()
        assert bad[np.abs(scan.errors) > 30].all()
        assert not (scan.wrong_flows(each) & each.branches["checked"]).any()
    assert set(live.health.index[live.health["fault"] != ""]) <= set(
        scans[-1].readings.ids[scans[-1].readings.wrong]
    )
    pd.testing.assert_frame_equal(live.health, pg.meter_health(found))


def test_a_bad_meter_costs_nothing_to_reject_again_and_is_taken_back(case118):
    layout = pg.simulate(case118, "sparse", seed=1)
    live, scans = following(case118, layout, [case118] * 9)
    row = np.argmax(np.abs(layout.value) * (layout.to_frame()["type"] == "p_inj"))
    errors = [0, 0, 40, 40, 40, 40, 4.5, 0, 0]
    found = [
        live.update(spoiled(scan, row, layout.value[row] + error).value)
        for scan, error in zip(scans, errors, strict=True)
    ]
    assert [each.bad for each in found] == [[layout.ids[row]] * (error > 0) for error in errors]
    assert found[5].factorizations <= found[1].factorizations + 1


@pytest.mark.parametrize("method", ["robust", "wlav"])
@pytest.mark.parametrize("event", ["unit", "load", "all loads", "line"])
def test_a_real_event_is_followed_within_its_scan(case118, event, method):
    after = {
        "unit": edited(case118, "gen", 11, 1, 0),
        "load": edited(case118, "bus", 58, [2, 3], 0),
        "all loads": edited(case118, "bus", slice(None), [2, 3], 0.8 * case118.bus[:, 2:4]),
        "line": edited(case118, "branch", 37, STATUS, 0),
    }[event]
    for seed in range(3):
        layout = pg.simulate(case118, "sparse", seed=seed)
        layout = layout[(layout.to_frame()["branch"] != 38).to_numpy(bool, na_value=True)]
        live, scans = following(
            case118,
            layout,
            [case118, case118, after],
            method=method,
            check_model=event == "line",
            pseudo=True,
        )
        found = [live.update(scan.value) for scan in scans][-1]
        assert found.converged and len(found.bad) <= (method == "wlav")
        error = found.branches["p_from"] - pg.power_flow(after).branches["p_from"]
        assert error.abs().max() < 10


def test_a_change_of_topology_keeps_the_memory(case118):
    opened = edited(case118, "branch", 37, STATUS, 0)
    layout = pg.simulate(case118, "sparse", seed=0)
    layout = layout[(layout.to_frame()["branch"] != 38).to_numpy(bool, na_value=True)]
    live = pg.Estimator(
        case118, with_rows(case118, layout, ("cb", "status", (38, ""), 1, 0)), pseudo=True
    )
    row = np.argmax(np.abs(layout.value) * (layout.to_frame()["type"] == "p_inj"))
    for k, state in enumerate([case118, case118, opened, opened, case118]):
        values = pg.simulate(state, layout, seed=k).value
        values[row] *= -1
        found = live.update(np.append(values, state is case118))
        assert found.bad == [layout.ids[row]] and found.branches["in_service"][38] == (
            state is case118
        )
    assert live.health.loc[layout.ids[row], ["bad", "fault"]].tolist() == [5, "sign"]


def test_a_split_bus_keeps_the_forecast_of_the_others():
    net = pg.read_case(EXAMPLES / "valley.raw")
    heavy = edited(net, "bus", -1, 2, 1.5 * net.bus[-1, 2])
    status = pd.DataFrame(
        {"id": ["cb"], "type": "status", "equipment": "RIDGE CB MILL", "value": 0, "sigma": 0}
    )
    voltage = pd.DataFrame(
        {"id": ["v"], "type": "v", "equipment": "DAM 220", "value": 1.03, "sigma": 0.004}
    )
    scans = [by_equipment(pg.power_flow(heavy)), pd.concat([voltage, status])]
    first, second = pg.estimate_many(net, scans, track=True)
    assert second.converged and len(second.buses) == len(first.buses) + 1
    number = net.bus_numbers[-1]
    assert second.buses["p"][number] == pytest.approx(first.buses["p"][number], abs=0.5)
    assert second.buses["rests_on"][number] == "forecast"


def test_a_model_error_is_remembered_until_it_ends(case118, tmp_path):
    opened = edited(case118, "branch", 37, STATUS, 0)
    layout = pg.simulate(opened, seed=0)
    live, scans = following(case118, layout, [opened, opened, opened, case118], check_model=True)
    first, second = (live.update(scan.value) for scan in scans[:2])
    assert first.model_errors["branch"].tolist() == second.model_errors["branch"].tolist() == [38]
    assert second.factorizations < 6 < first.factorizations
    live.save(tmp_path / "memory.json")
    again = pg.Estimator(case118, layout, check_model=True)
    again.restore(tmp_path / "memory.json")
    third, fourth = (again.update(scan.value) for scan in scans[2:])
    assert third.model_errors["branch"].tolist() == [38] and third.factorizations < 6
    assert fourth.model_errors.empty and not fourth.bad


@pytest.mark.parametrize("is_seen", [True, False])
def test_a_twin_circuit_without_meters_is_believed_closed_again(case118, is_seen):
    """Its twin's meter shows the closing; without that meter, only the retrial does."""
    opened, layout = edited(case118, "branch", 137, STATUS, 0), pg.simulate(case118, seed=0)
    branch = layout.to_frame()["branch"]
    layout = layout[(branch != 138).to_numpy(bool, na_value=True)]
    live, scans = following(case118, layout, [opened] + [case118] * 9, check_model=True)
    first = live.update(scans[0].value)
    assert first.model_errors["branch"].tolist() == [138]
    assert first.branches["rests_on"][138] == "a choice of model"
    frame = layout.to_frame()
    is_near = (frame["branch"].isin([136, 137, 139, 140, 141, 142]) | (frame["bus"] > 84)).to_numpy(
        bool, na_value=False
    )
    is_silent = is_near & (not is_seen)
    for scan in scans[1 : 2 if is_seen else None]:
        found = live.update(np.where(is_silent, np.nan, scan.value))
    assert found.model_errors.empty and not found.bad


def test_a_restored_memory_goes_on_as_if_never_stopped(case118, tmp_path):
    scans = [scan.readings for scan in day(case118, 1, 9, rate=3.0)]
    live, again = (pg.Estimator(case118, scans[0]) for _ in range(2))
    for scan in scans[:5]:
        live.update(scan.value)
    live.save(path := tmp_path / "memory.json")
    again.restore(path)
    for scan in scans[5:]:
        ours, theirs = live.update(scan.value), again.update(scan.value)
        assert ours.bad == theirs.bad and state_error(ours, theirs) < 1e-9
    pd.testing.assert_frame_equal(live.health, again.health, check_dtype=False)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text[:-9], "not an estimator's memory"),
        (lambda text: "[]", "not an estimator's memory"),
        (lambda text: json.dumps(json.loads(text) | {"version": 9}), "version 9"),
        (lambda text: json.dumps(json.loads(text) | {"case": [1]}), "another network"),
        (lambda text: json.dumps(json.loads(text) | {"records": {}}), "not an estimator's memory"),
        (
            lambda text: json.dumps(
                json.loads(text) | {"model_errors": [["x", 99, ["status", 99, []], 1, [], []]]}
            ),
            "not an estimator's memory",
        ),
    ],
)
def test_a_damaged_memory_is_refused_and_the_present_one_stays(case14, tmp_path, change, cause):
    live = pg.Estimator(case14, meters := pg.simulate(case14, seed=1))
    live.update(meters.value)
    live.save(path := tmp_path / "memory.json")
    path.write_text(change(path.read_text()))
    with pytest.raises(pg.InputError, match=cause):
        live.restore(path)
    assert (live.health["scans"] == 1).all()


def test_values_come_by_id_or_in_order_and_in_the_lists_units(case14):
    meters = pg.simulate(case14, seed=1)
    frame = meters.to_frame().drop(columns="value")
    is_power = (frame["type"] == "p_inj").to_numpy()
    frame = frame.assign(
        unit=np.where(is_power, "kW", ""), sigma=frame["sigma"] * np.where(is_power, 1e3, 1)
    )
    values = pd.Series(meters.value * np.where(is_power, 1e3, 1), meters.ids)
    usual = pg.estimate(case14, meters, "robust")
    for given in (values, values[::-1], values.to_dict(), values.to_numpy(), meters):
        assert state_error(pg.Estimator(case14, frame).update(given), usual) < 1e-7
    live = pg.Estimator(case14, frame)
    with pytest.warns(pg.InputWarning, match="not in the meter list.*other"):
        assert len(live.update(values.rename({"m1": "other"})).measurements) == len(meters) - 1
    for wrong in (
        values.to_numpy()[1:],
        values.reset_index(drop=True),
        pd.concat([values, values]),
        "text",
    ):
        with pytest.raises(pg.InputError):
            live.update(wrong)


def test_results_keep_their_own_values(case14):
    meters = pg.simulate(case14, seed=1)
    live, values = pg.Estimator(case14, meters), meters.value.copy()
    first = live.update(values)
    values[:] = pg.simulate(case14, seed=2).value
    live.update(values)
    assert first.measurements["value"].tolist() == meters.value.tolist()


@pytest.mark.parametrize("method", ["robust", "wlav"])
def test_meters_that_drop_out_leave_their_part_to_the_forecast(case14, method):
    true = edited(case14, "bus", 13, 2, 40)
    meters = pg.simulate(true, noise=0)
    frame, live = meters.to_frame(), pg.Estimator(case14, meters, method)
    is_lost = (frame["bus"].isin([9, 13, 14]) | frame["branch"].isin([17, 20])).to_numpy()
    with pytest.raises(pg.UnobservableError):
        live.update(silent := np.where(is_lost, np.nan, meters.value))
    live.update(meters.value)
    found = live.update(silent)
    assert found.converged and found.buses["p"][14] == pytest.approx(-40, abs=0.1)
    assert found.branches["rests_on"][[1, 17]].tolist() == ["", "forecast"]


def test_a_doubtful_scan_teaches_nothing(case14):
    live, scans = following(case14, pg.simulate(case14), [case14] * 4)
    is_injection = (scans[0].to_frame()["type"] == "p_inj").to_numpy()
    scans[2] = spoiled(scans[2], is_injection, -scans[2].value[is_injection])
    found = [live.update(scan.value) for scan in scans]
    assert [each.converged for each in found] == [True, True, False, True]
    assert not found[3].bad and not live.health["bad"].any()


def test_a_held_value_is_wider_by_its_deadband_and_is_not_frozen(case14):
    scans = [pg.simulate(edited(case14, "bus", 13, 2, 15 + k), seed=k) for k in range(9)]
    row = np.flatnonzero(scans[0].ids == "m28")[0]
    is_held = np.arange(len(scans[0])) == row
    scans = [
        replace(spoiled(scan, row, -15.0), age=60.0 * k * is_held, deadband=9.0 * is_held)
        for k, scan in enumerate(scans)
    ]
    found = list(pg.estimate_many(case14, scans, track=True))
    assert found[-1].measurements.loc["m28", ["age", "sigma"]].tolist() == pytest.approx(
        [480, 28**0.5]
    )
    assert (pg.meter_health(found)["fault"] == "").all()


def test_workers_take_stretches(case30):
    scans = [scan.readings for scan in day(case30, 0, 52)]
    with ThreadPoolExecutor(2) as pool:
        serial, spread = (
            list(pg.estimate_many(case30, scans, each, track=True)) for each in (None, pool)
        )
    assert [each.scan for each in spread] == list(range(52))
    assert [each.bad for each in spread] == [each.bad for each in serial]
    assert max(each.factorizations for each in spread[47:]) < 6


@pytest.mark.parametrize(
    "arguments", [{"method": "wls"}, {"islands": True}, {"colour": 1}], ids=str
)
def test_what_cannot_be_tracked_is_refused(case14, arguments):
    with pytest.raises(pg.InputError):
        pg.Estimator(case14, pg.simulate(case14), **arguments)


def test_a_breaker_that_moves_unseen_again_and_again_is_followed():
    net = pg.read_case(EXAMPLES / "valley.raw")
    status = {"type": ["status"], "equipment": "RIDGE COUPLER", "value": 0, "sigma": 0}
    split = pg.estimate(net, pd.concat([by_equipment(pg.power_flow(net)), pd.DataFrame(status)]))
    whole, parted = (by_equipment(pg.power_flow(state)) for state in (net, split.network))
    parted = parted[~parted["equipment"].str.contains(" part |^switch")]
    scans = [whole, parted, parted, whole, parted, whole]
    found = list(pg.estimate_many(net, scans, track=True, check_model=True))
    assert [each.status for each in found] == ["optimal"] * 6
    assert [len(each.model_errors) for each in found] == [0, 1, 1, 0, 1, 0]
    assert not any(each.bad for each in found)
