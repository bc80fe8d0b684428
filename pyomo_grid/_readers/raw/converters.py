"""What the two ends of a DC line draw from the AC network, at its schedule."""

import numpy as np

from .records import Record


def line_commutated(record: Record, voltages: list[float]) -> list[complex]:
    """MVA at the rectifier and at the inverter, whose buses have these voltages in per unit."""
    resistance, wanted, volts = (record.number(name) for name in ("RDC", "SETVL", "VSCHD"))
    compounding = record.number("RCOMP")
    if volts <= 0:
        raise record.error("the scheduled DC voltage must be positive")
    if record.whole("MDC") == 2:
        current = abs(wanted) / 1e3
    else:
        # A positive power is the rectifier's, a negative one the inverter's.
        current = _current(abs(wanted), volts, (resistance if wanted > 0 else 0.0) - compounding)
    inverter = volts - compounding * current
    ends, drawn = (inverter + resistance * current, inverter), []
    for bridge, dc, vm, sign in zip(record.more, ends, voltages, (1, -1), strict=True):
        count, reactance = bridge.number("NB"), bridge.number("XC")
        valves = (
            vm
            * bridge.number("EBAS")
            * bridge.number("TR", 1.0)
            / (bridge.number("TAP", 1.0) or 1.0)
        )
        ideal = count * 3 * np.sqrt(2) / np.pi * valves
        dc += sign * 2 * count * bridge.number("RC") * current
        drop = 3 / np.pi * count * reactance * current
        least = np.cos(np.radians(bridge.number("ANMN")))
        # Where the stored tap cannot give the voltage, it moves until the least angle does.
        ideal = max(ideal, (dc + drop) / max(least, 0.1), 1e-9)
        first, second = np.arccos(np.clip([(dc + drop) / ideal, (dc - drop) / ideal], -1, 1))
        tangent = np.tan(first)
        if second - first > 1e-6:
            above = 2 * (second - first) + np.sin(2 * first) - np.sin(2 * second)
            tangent = above / (np.cos(2 * first) - np.cos(2 * second))
        drawn.append(complex(sign * dc * current, abs(dc * current * tangent)))
    return drawn


def voltage_sourced(record: Record) -> list[float]:
    """MW at both converters. One holds the DC voltage, and the other the AC power."""
    kinds = [converter.whole("TYPE") for converter in record.more]
    if sorted(kinds) != [1, 2]:
        raise record.error("one converter must control the DC voltage, and the other the power")
    holder, setter = (record.more[kinds.index(kind)] for kind in (1, 2))
    volts, given, resistance = holder.number("DCSET"), setter.number("DCSET"), record.number("RDC")
    if volts <= 0:
        raise holder.error("the scheduled DC voltage must be positive")

    def loss(converter: Record, current: float) -> float:
        linear = converter.number("ALOSS") + converter.number("BLOSS") * 1e3 * abs(current)
        return max(linear, converter.number("MINLOSS")) / 1e3

    current = 0.0  # in kA, towards the setter
    for _ in range(20):
        current = _current(given + loss(setter, current), volts, -resistance)
    drawn = [volts * current + loss(holder, current), -given]
    return drawn if kinds[0] == 1 else drawn[::-1]


def _current(power: float, volts: float, resistance: float) -> float:
    """The small root of current * (volts + resistance * current) = power."""
    return float(2 * power / (volts + np.sqrt(max(volts**2 + 4 * resistance * power, 0.0))))
