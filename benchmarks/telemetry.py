"""A day of thin telemetry whose faults last, as a control room has it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

import pyomo_grid as pg

FAULTS = {"stuck": 0.002, "unit": 0.001, "sign": 0.003, "frozen": 0.003}


@dataclass(frozen=True)
class Scan:
    """`readings.wrong` marks the meters at fault, and `errors` are in sigmas."""

    readings: pg.Measurements
    errors: np.ndarray
    flows: np.ndarray

    def wrong_flows(self, estimate: pg.Estimate) -> np.ndarray:
        """The branches that are off by over 10 MVA plus 5%."""
        found = estimate.branches["p_from"] + 1j * estimate.branches["q_from"]
        return ~(np.abs(found.to_numpy() - self.flows) <= 10 + 0.05 * np.abs(self.flows))


def day(net: pg.Network, seed: int, count: int = 24, rate: float = 1.0) -> Iterator[Scan]:
    """The sparse layout, with `rate` times 0.9% of its meters at fault.

    One fault in five is there from the start. Loads begin up to 20% off the case's and wander.
    After each third of the day, a large generator and a large load are lost.
    """
    random, layout = np.random.default_rng(seed), pg.simulate(net, "sparse", noise=0, seed=seed)
    is_power = layout.to_frame()["type"].to_numpy() != "vm"
    layout = replace(layout, sigma=np.where(is_power, 0.5 + 0.005 * np.abs(layout.value), 0.004))
    shares = rate * np.array([*FAULTS.values()])
    kinds = random.choice([*FAULTS, ""], len(layout), p=[*shares, 1 - shares.sum()])
    kinds[~is_power & (kinds != "stuck")] = ""
    onsets = random.integers(1, max(count, 2), len(layout)) * (random.random(len(layout)) < 0.8)
    stuck, held = random.choice([0, 0, 999999, -9999], len(layout)), 0.7 * layout.value
    bias = 0.5 * layout.sigma * random.standard_normal(len(layout))
    bus, gen, is_on = net.bus.copy(), net.gen.copy(), net.gen[:, 7] > 0
    surplus = gen[is_on, 1].sum() - bus[:, 2].sum()
    bus[:, 2:4] *= random.uniform(0.8, 1.2, (len(bus), 1))
    for k in range(count):
        if k and not 3 * k % count:
            may_trip = is_on & ~np.isin(gen[:, 0], bus[bus[:, 1] == 3, 0])
            gen[random.choice(np.argsort(-gen[:, 1] * may_trip)[4:12]), 1] = 0
            bus[random.choice(np.argsort(-bus[:, 2])[4:12]), 2:4] = 0
        bus[:, 2:4] *= 1 + 0.005 * random.standard_normal((len(bus), 1))
        gen[:, 1] *= (bus[:, 2].sum() + surplus) / gen[is_on, 1].sum()
        if not (flow := pg.power_flow(now := net.replace(bus=bus, gen=gen))).converged:
            raise pg.InputError(f"scan {k} of day {seed} of {net.name} has no power flow")
        true = pg.simulate(now, layout, noise=0, at=flow).value
        sound = true + bias + 0.85 * layout.sigma * random.standard_normal(len(layout))
        held, fault = np.where(onsets > k, sound, held), np.where(onsets <= k, kinds, "")
        value = np.select(
            [fault == name for name in FAULTS], [stuck, 1e3 * sound, -sound, held], sound
        )
        flows = (flow.branches["p_from"] + 1j * flow.branches["q_from"]).to_numpy()
        yield Scan(
            replace(layout, value=value, wrong=fault != ""), (value - true) / layout.sigma, flows
        )
