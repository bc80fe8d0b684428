"""Write the LP of a PyPSA expansion study: python pypsa_model.py FILE.lp

It imports nothing of ours, so it can run in an environment of PyPSA's own.
"""

import sys
from pathlib import Path

import numpy as np
import pypsa


def network(buses: int = 12, hours: int = 504) -> pypsa.Network:
    """A ring with chords, on which plant, storage and lines may all be extended."""
    random, n = np.random.default_rng(0), pypsa.Network()
    n.set_snapshots(range(hours))
    n.snapshot_weightings[["objective", "generators"]] = 8760 / hours
    n.add("Carrier", ["AC", "gas", "wind", "solar", "battery"], co2_emissions=[0, 0.2, 0, 0, 0])
    clock, total = 2 * np.pi * np.arange(hours) / 24, 0.0
    for k in range(buses):
        n.add("Bus", bus := f"bus{k}", v_nom=380, carrier="AC")
        load = random.uniform(200, 900) * (1 - 0.2 * np.cos(clock) + random.normal(0, 0.02, hours))
        total += load.mean() * 8760
        n.add("Load", bus, bus=bus, p_set=load)
        gusts = np.convolve(random.normal(size=hours + 29), np.full(30, 0.04), "valid")
        sun = np.clip(-np.cos(clock), 0, 1) * random.uniform(0.5, 0.9, hours)
        plant = {
            "wind": {"p_max_pu": np.clip(0.33 + gusts, 0, 1).round(3), "capital_cost": 115e3},
            "solar": {"p_max_pu": sun.round(3), "capital_cost": 48e3},
            "gas": {"marginal_cost": 75, "efficiency": 0.45, "capital_cost": 47e3},
        }
        for kind, data in plant.items():
            n.add("Generator", f"{bus}{kind}", bus=bus, carrier=kind, p_nom_extendable=True, **data)
        n.add(
            "StorageUnit",
            bus,
            bus=bus,
            carrier="battery",
            p_nom_extendable=True,
            max_hours=6,
            capital_cost=70e3,
            efficiency_store=0.95,
            efficiency_dispatch=0.95,
            cyclic_state_of_charge=True,
        )
    ends = [(k, (k + 1) % buses) for k in range(buses)] + [
        (k, k + 4) for k in range(0, buses - 4, 2)
    ]
    for a, b in ends:
        line = {"x": random.uniform(10, 60), "r": 1.0, "s_nom_min": 200, "capital_cost": 15e3}
        n.add("Line", f"line{a}_{b}", bus0=f"bus{a}", bus1=f"bus{b}", s_nom_extendable=True, **line)
    n.add("GlobalConstraint", "co2", sense="<=", constant=0.04 * total)
    return n


if __name__ == "__main__":
    network().optimize.create_model().to_file(Path(sys.argv[1]))
