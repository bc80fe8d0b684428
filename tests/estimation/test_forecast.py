"""Faulty scans of which each is wrongly estimated once one of the forecast's rules is dropped."""

from functools import cache

import numpy as np
import pytest

import pyomo_grid as pg
from helpers import benchmark

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_grid.InputWarning")


@cache
def faulty_day(name, seed):
    net = pg.read_case(name)
    return net, list(benchmark("telemetry").day(net, seed, 9, rate=3.0))


def at_level(net, level):
    bus, gen = net.bus.copy(), net.gen.copy()
    bus[:, 2:4] *= level
    gen[:, 1] *= level
    return net.replace(bus=bus, gen=gen)


def assert_right(scan, found):
    bad = np.isin(scan.readings.ids, found.bad)
    assert found.converged and not scan.wrong_flows(found).any()
    assert not (bad & ~scan.readings.wrong).any() and bad[np.abs(scan.errors) > 15].all()


DAYS = {
    "an unmetered injection follows its forecast, closely if the bus is idle": ("case118", 1),
    "a reversed value is the likelier fault": ("case118", 6),
    "a bad meter has no say in annealing": ("case118", 10),
    "a repeated value is the likelier fault": ("case300", 13),
    "a refit anneals a little": ("case300", 2),
}


@pytest.mark.parametrize("rule", DAYS)
def test_a_day(rule):
    net, scans = faulty_day(*DAYS[rule])
    live = pg.Estimator(net, scans[0].readings)
    for scan in scans:
        assert_right(scan, live.update(scan.readings.value))


FIRST_SCANS = {
    "a held voltage is near its set point": ("case118", 3, 0.5),
    "a reading widens its own blur": ("case118", 0, 0.0),
    "a small quantity is blurred too": ("case118", 6, 0.0),
    "flows far from the case's widen the forecast": ("case118", 1, 1.6),
    "taps shape the start, and injections far from the forecast widen it": ("case300", 2, 0.0),
    "a plant may do anything": ("case300", 4, 0.5),
}


@pytest.mark.parametrize("rule", FIRST_SCANS)
def test_a_first_scan_on_a_case_of_another_load_level(rule):
    *day, level = FIRST_SCANS[rule]
    net, scans = faulty_day(*day)
    assert_right(scans[-1], pg.estimate(at_level(net, level), scans[-1].readings, "robust"))


JUMPS = {
    "the blur is as wide as the readings have moved": ("case118", 1, 0.9),
    "an estimate is a sharper forecast, and exactly 0 the likelier fault": ("case118", 2, 0.6),
    "voltages are blurred": ("case118", 6, 0.6),
    "one exchange may open the way to another": ("case300", 7, 0.97),
}


@pytest.mark.parametrize("rule", JUMPS)
def test_all_faults_begin_in_a_scan_far_from_the_last(rule):
    *day, level = JUMPS[rule]
    net, scans = faulty_day(*day)
    live = pg.Estimator(net, scans[0].readings)
    live.update(pg.simulate(at_level(net, level), scans[0].readings, seed=1).value)
    assert_right(scans[-1], live.update(scans[-1].readings.value))
