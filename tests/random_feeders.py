"""Seeded feeders as .dss text, and OpenDSS's own answers for them."""

import os

import numpy as np
import pandas as pd

HEAD = """clear
new circuit.random basekv=69 pu={pu:.4f} angle=30 mvasc3=900 mvasc1=800
new transformer.sub buses=[sourcebus b0] conns=[delta {conn}] kvs=[69 12.47] kvas=[9000 9000] xhl=6
new linecode.c3 nphases=3 units=km rmatrix=[.22|.06 .23|.06 .06 .22]
~ xmatrix=[.63|.31 .65|.26 .24 .64] cmatrix=[10|-3 10|-2 -1 9]
new linecode.c2 nphases=2 units=km rmatrix=[.8|.13 .8] xmatrix=[.84|.28 .84]
new linecode.c1 nphases=1 units=km rmatrix=[.83] xmatrix=[.84]
new linecode.c4 nphases=4 units=km rmatrix=[.3|.05 .3|.05 .05 .3|.05 .05 .05 .4]
~ xmatrix=[.75|.68 .75|.66 .68 .75|.68 .66 .68 .76] cmatrix=[1|0 1|0 0 1|0 0 0 1]
new line.head bus1=b0 bus2=b1 linecode=c3 length=0.3 units=km
"""


def random_feeder(seed, buses=24, is_grounded=True):
    """It has every load model and connection, and each kind of equipment, if it is large enough."""
    random = np.random.default_rng(seed)
    lines = [HEAD.format(pu=random.uniform(0.97, 1.06), conn="wye" if is_grounded else "delta")]
    phases, add = {1: [1, 2, 3]}, lines.append

    def load(name, bus, count, kv, kw, conn="wye"):
        model = len(lines) % 8 + 1
        add(
            f"new load.{name} bus1={bus} phases={count} conn={conn} kv={kv} model={model} "
            f"kw={kw * random.uniform(0.5, 1.5):.3f} pf={random.uniform(0.85, 0.99):.3f} "
            f"vminpu={random.choice([0.85, 0.95, 0.99])} cvrwatts=0.8 cvrvars=3"
            + " zipv=[.2 .3 .5 .5 .2 .3 .4]"
            * (model == 8)
        )

    for k in range(2, buses):
        parent = k - 1 if k < 5 else int(random.integers(max(1, k - 6), k))
        mine = phases[parent]
        if k > 8 and is_grounded and random.random() < 0.2:
            mine = sorted(random.permutation(mine)[: random.integers(1, 3)].tolist())
        phases[k], nodes = mine, "." + ".".join(map(str, mine))
        if k == 4 and is_grounded:
            for p in mine:
                add(f"new transformer.reg{p} phases=1 buses=[b3.{p} b4.{p}] kvs=[7.2 7.2]")
                add("~ kvas=[5000 5000] xhl=0.01 %loadloss=0.001")
                add(f"new regcontrol.reg{p} transformer=reg{p} winding=2 vreg=123")
            continue
        kind = f"linecode=c{len(mine)} length={random.uniform(0.05, 1.2):.3f} units=km"
        kind = f"phases={len(mine)} switch=yes" if k == 6 else kind
        add(f"new line.l{k} bus1=b{parent}{nodes} bus2=b{k}{nodes} {kind}")
        one, bus, choice = random.choice(mine), f"b{k}", k % 7
        if not is_grounded:
            load(f"d{k}", f"{bus}.{one}.{one % 3 + 1}", 1, 12.47, 90, "delta")
        elif choice == 0 or (len(mine) < 3 and choice > 3):  # a centre-tapped secondary
            add(f"new transformer.t{k} phases=1 windings=3 buses=[{bus}.{one} s{k}.1.0 s{k}.0.2]")
            add("~ kvs=[7.2 .12 .12] kvas=[50 50 50] %rs=[.6 1.2 1.2] xhl=2 xht=2 xlt=1.4 %imag=.5")
            load(f"a{k}", f"s{k}.1", 1, 0.12, 6)
            load(f"b{k}", f"s{k}.1.2", 1, 0.24, 15)
            load(f"c{k}", f"s{k}.1.2", 2, 0.208, 8)
        elif len(mine) < 3 or choice == 1:
            load(f"w{k}", f"{bus}.{one}", 1, 7.2, 80)
        elif choice == 2:
            load(f"d{k}", bus, 3, 12.47, 200, "delta")
            load(f"e{k}", f"{bus}.2.3", 1, 12.47, 60, "delta")
        elif choice == 3:
            load(f"y{k}", bus, 3, 12.47, 250)
            add(f"new capacitor.c{k} bus1={bus} kv=12.47 kvar=150")
            add("~ conn=wye" if k % 2 else "~ conn=delta")
        elif choice == 4:  # four wires, with a neutral that is grounded only at the transformer
            add(f"new transformer.t{k} buses=[{bus} s{k}] conns=[delta wye] kvs=[12.47 .416] xhl=4")
            add(f"new line.s{k} bus1=s{k}.1.2.3.0 bus2=n{k}.1.2.3.4 linecode=c4 length=.1 units=km")
            for p in mine:
                load(f"n{k}_{p}", f"n{k}.{p}.4", 1, 0.24, 8 * p)
        elif choice == 5:
            add(f"new pvsystem.pv{k} bus1={bus} kv=12.47 kva=200 pmpp=180 irradiance=.8 pf=.97")
            add(f"new storage.st{k} bus1={bus}.{one} phases=1 kv=7.2 kwrated=40 kva=40")
            add(f"~ kwhrated=200 %stored=50 state={'charging' if k % 2 else 'discharging'}")
        else:
            add(
                f"new generator.g{k} bus1={bus} kv=12.47 kw=120 pf=.95 conn=delta model={k % 2 + 1}"
            )
            add(
                f"new transformer.t{k} buses=[{bus} s{k}] conns=[delta delta] kvs=[12.47 .48] xhl=4"
            )
            load(f"m{k}", f"s{k}", 3, 0.48, 90, "delta")
    add("new line.tie bus1=b5 bus2=b8 linecode=c3 length=1 units=km")
    add("open line.tie 2" if seed % 3 else "")
    add(f"set loadmult={random.uniform(0.7, 1.3):.2f} voltagebases=[69 12.47 .48 .416 .208]")
    return "\n".join([*lines, "calcv", "set maxiterations=100", "solve", ""])


class OpenDss:
    """OpenDSS on a file, with its controls then held."""

    def __init__(self, path):
        from opendssdirect import dss

        dss.Basic.AllowChangeDir(False)
        self.dss = dss
        self.run("clear", f'redirect "{os.path.abspath(path)}"')
        self.run("set maxiterations=200 maxcontroliter=200", "solve")
        self.run("set controlmode=off tolerance=1e-10", "solve")

    def run(self, *commands):
        for command in commands:
            self.dss.Text.Command(command)
        return self

    def voltages(self):
        """Complex, in per unit, by bus and phase."""
        circuit = self.dss.Circuit
        names = [name.rsplit(".", 1) for name in circuit.AllNodeNames()]
        angles = np.angle(np.array(circuit.AllBusVolts()).view(complex))
        index = pd.MultiIndex.from_tuples([(bus, int(k)) for bus, k in names])
        index.names = "bus", "phase"
        return pd.Series(circuit.AllBusMagPu() * np.exp(1j * angles), index)

    def error(self, result):
        """The largest distance of a live node's phasor from OpenDSS's."""
        theirs = self.voltages()
        ours = result.nodes.loc[theirs.index]
        gaps = np.abs(ours["vm"] * np.exp(1j * np.radians(ours["va"])) - theirs)
        return gaps.where(ours["energized"], theirs.abs()).to_numpy().max()

    def powers(self, name):
        """Into each conductor, in MVA."""
        self.dss.Circuit.SetActiveElement(name)
        return np.array(self.dss.CktElement.Powers()).view(complex) / 1e3

    def scale_loads(self, random, low=0.5, high=1.2):
        loads = self.dss.Loads
        if not hasattr(self, "_rated"):
            self._rated = {load.Name(): (load.kW(), load.kvar()) for load in loads}
        for name, (kw, kvar) in self._rated.items():
            share = random.uniform(low, high)
            self.run(f"edit load.{name} kw={kw * share} kvar={kvar * share}")
        return self.run("solve")

    def readings(self, random, wrong=0.0, noise=1.0, sigma=0.002):
        """Each device's power and its first node's voltage. Returns them and the wrong ids."""
        rows, volts, circuit = [], self.voltages().abs(), self.dss.Circuit
        for name in circuit.AllElementNames():
            if name.split(".")[0] in ("Load", "Generator", "PVSystem", "Storage"):
                power = self.powers(name).sum() * (1 if name.startswith("Load") else -1)
                node = self.dss.CktElement.BusNames()[0].split(".")[0]
                node = node, self.dss.CktElement.NodeOrder()[0]
                spread = 0.01 * abs(power) + 1e-5
                rows.append((f"p {name}", "p", name, None, None, power.real, spread))
                rows.append((f"q {name}", "q", name, None, None, power.imag, spread))
                rows.append((f"v {name}", "vm", None, *node, volts[node], sigma))
        names = ["id", "type", "equipment", "bus", "phase", "value", "sigma"]
        table = pd.DataFrame(rows, columns=names)
        table["value"] += noise * table["sigma"] * random.standard_normal(len(table))
        voltmeters = table.index[table["type"] == "vm"]
        spoiled = random.choice(voltmeters, int(np.ceil(wrong * len(voltmeters))), replace=False)
        table.loc[spoiled, "value"] += 0.08
        return table, sorted(table["id"][spoiled])

    def head(self, name, share=0.005):
        """The powers and voltages at a line's first terminal, phase by phase."""
        powers, rows = self.powers(name), []
        bus, volts = self.dss.CktElement.BusNames()[0].split(".")[0], self.voltages().abs()
        for phase, power in zip(self.dss.CktElement.NodeOrder()[:3], powers, strict=False):
            values = {"p": power.real, "q": power.imag, "vm": volts[bus, phase]}
            for kind, value in values.items():
                sigma = 0.001 if kind == "vm" else share * abs(power) + 1e-5
                rows.append((f"head {kind}{phase}", kind, name, "from", phase, value, sigma))
        columns = ["id", "type", "equipment", "side", "phase", "value", "sigma"]
        return pd.DataFrame(rows, columns=columns)
