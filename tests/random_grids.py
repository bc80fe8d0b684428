"""Seeded networks in pandapower and in pypowsybl, and edits made to theirs and to ours alike."""

import warnings
from copy import deepcopy

import numpy as np

import pyomo_grid as pg
from helpers import EXAMPLES

# What steps in a pypowsybl network, by its seed, and what that holds.
ACTING = ("T", "v"), ("T", "q"), ("P", "p"), ("C", "v")
_KINDS = {"T": "ratio_tap_changers", "P": "phase_tap_changers", "C": "shunt_compensators"}


def ring(random, count):
    """Pairs of buses: a ring and two chords, so that any one may be opened."""
    pairs = [(k, (k + 1) % count) for k in range(count)]
    return pairs + [tuple(random.choice(count, 2, replace=False).tolist()) for _ in range(2)]


def pandapower_grid(seed):
    import pandapower as pp

    random, net = np.random.default_rng(seed), pp.create_empty_network(sn_mva=10 ** (seed % 3))
    u, rated = random.uniform, {"max_loading_percent": 100}
    pp.create_buses(net, 6, 110)
    coupled, mv, far, third, lv = (pp.create_bus(net, kv) for kv in (110, 20, 20, 20, 10))
    pp.create_ext_grid(net, 0, u(1, 1.04), u(-5, 5))
    for a, b in [*ring(random, 6), (coupled, 4), (mv, far)]:
        data = u(0.05, 0.2), u(0.3, 0.4), u(5, 12), u(0.3, 0.8)
        km, count = u(5, 25) if a < mv else 2, random.integers(1, 3)
        pp.create_line_from_parameters(net, a, b, km, *data, parallel=count, **rated)
    pp.create_switch(net, 2, coupled, "b", closed=u() < 0.5)
    pp.create_switch(net, net.line["to_bus"][6], 6, "l", closed=u() < 0.5)
    pp.create_switch(net, far, 9, "l", closed=u() < 0.5)
    net.line.loc[7, "in_service"] = u() < 0.5
    pp.create_transformer(net, 3, mv, "40 MVA 110/20 kV", tap_pos=random.integers(-3, 4), **rated)
    net.trafo["tap_side"], net.trafo["vn_lv_kv"] = random.choice(["hv", "lv"]), u(20, 21)
    kind = "63/25/38 MVA 110/20/10 kV"
    pp.create_transformer3w(net, 5, third, lv, kind, tap_pos=random.integers(-3, 4), **rated)
    for at in (1, 2, 4, coupled, mv, far, third, lv):
        pp.create_load(net, at, u(2, 9), u(0, 3), scaling=u(0.8, 1))
    net.load.loc[0, ["const_z_p_percent", "const_i_q_percent"]] = u(0, 100, 2)
    pp.create_gen(net, 4, u(5, 20), u(1, 1.03), controllable=u() < 0.5, in_service=u() < 0.7)
    pp.create_sgen(net, 4, u(0, 5), u(-1, 1), controllable=u() < 0.5)
    pp.create_sgen(net, far, u(0, 2), u(-1, 1), controllable=u() < 0.5)
    pp.create_storage(net, 0, u(-3, 3), 10, u(-1, 1), controllable=u() < 0.5)
    pp.create_shunt(net, mv, u(-3, 3), u(0, 0.1), in_service=u() < 0.7)
    pp.create_ward(net, 2, *u(0, 2, 4))
    pp.create_motor(net, third, u(0, 2), 0.9)
    pp.create_dcline(net, 3, 5, u(-15, 15), u(0, 2), u(0, 0.3), *u(1, 1.02, 2))
    pp.create_xward(net, 2, *u(0, 2, 4), u(1, 5), u(30, 60), u(1, 1.02))
    pp.create_impedance(net, 1, 4, u(0.01, 0.03), u(0.1, 0.2), 100)
    return net


def edit_pandapower(theirs, ours, seed):
    random, states = np.random.default_rng([seed, 1]), {True: [], False: []}
    for table, index, column in (
        ("switch", 0, "closed"),
        ("switch", 1, "closed"),
        ("switch", 2, "closed"),
        ("line", random.integers(6), "in_service"),
        ("line", 7, "in_service"),
        ("load", 2, "in_service"),
        ("gen", 0, "in_service"),
        ("sgen", 0, "in_service"),
        ("shunt", 0, "in_service"),
    ):
        if random.uniform() < 0.5:
            state = theirs[table].at[index, column] = not theirs[table].at[index, column]
            states[state].append(f"{table} {index}")
    p, vm, step = random.uniform(1, 9), random.uniform(1, 1.03), random.integers(-4, 5)
    theirs.load.loc[0, "p_mw"] = p / theirs.load["scaling"][0]
    theirs.ext_grid["vm_pu"], theirs.trafo3w["tap_pos"] = vm, step
    values = {"load 0": {"p": p}, "ext_grid 0": {"setpoint": vm}}
    values["trafo3w 0 winding 1"] = {"step": step}
    return ours.edit(open=states[False], close=states[True], values=values)


def pandapower_errors(theirs, ours):
    """The largest error of a complex voltage, and of a loading."""
    import pandapower as pp

    pp.runpp(
        theirs, numba=False, tolerance_mva=1e-9, calculate_voltage_angles=True, max_iteration=50
    )
    flow, right = pg.power_flow(ours), theirs.res_bus
    mine = flow.buses.loc[right.index]
    assert flow.converged and (mine["energized"] == right["vm_pu"].notna()).all()
    voltage = _phasor(mine["vm"], mine["va"]) - _phasor(right["vm_pu"], right["va_degree"])
    table = flow.branches
    loading = table.groupby(table["id"].str.replace(r" winding \d", "", regex=True))[
        "loading"
    ].max()
    off = [
        loading[f"{name} {index}"] - value / 100
        for name in ("line", "trafo", "trafo3w")
        for index, value in theirs[f"res_{name}"]["loading_percent"].fillna(0).items()
    ]
    return np.nanmax(np.abs(voltage)), np.abs(off).max()


def _phasor(vm, degrees):
    return np.asarray(vm) * np.exp(1j * np.radians(np.asarray(degrees)))


def powsybl_grid(seed, devices=False):
    from pypowsybl.network import create_empty

    random, net = np.random.default_rng(seed), create_empty()
    u = random.uniform

    def at(k, side="", bus=None):
        return {f"voltage_level{side}_id": f"V{k}", f"bus{side}_id": bus or f"B{k}"}

    net.create_substations(id=[f"S{k}" for k in range(6)])
    for k in range(7):
        kv, station = (220.0, k) if k < 6 else (110.0, 3)
        net.create_voltage_levels(
            id=f"V{k}", substation_id=f"S{station}", topology_kind="BUS_BREAKER", nominal_v=kv
        )
        net.create_buses(id=f"B{k}", voltage_level_id=f"V{k}")
        net.create_loads(id=f"D{k}", p0=u(10, 50), q0=u(0, 15), **at(k))
    net.create_buses(id="B2b", voltage_level_id="V2")
    net.create_switches(
        id="K", voltage_level_id="V2", bus1_id="B2", bus2_id="B2b", kind="BREAKER", open=u() < 0.5
    )
    net.create_loads(id="D2b", p0=u(5, 20), q0=u(0, 5), **at(2, bus="B2b"))
    for k, (a, b) in enumerate([*ring(random, 6), (2, 4)]):
        data = {"r": u(1, 5), "x": u(15, 40), "g1": 0.0, "g2": 0.0, "b1": u(0, 5e-5)}
        ends = at(a, "1", "B2b" if k == 8 else None) | at(b, "2")
        net.create_lines(id=f"L{k}", b2=data["b1"], **data, **ends)
        for side in ("ONE", "TWO")[: 1 + k % 2]:
            kind = ("CURRENT", "APPARENT_POWER", "ACTIVE_POWER")[k % 3]
            limit = {"name": "permanent", "type": kind, "value": u(200, 500)}
            net.create_loading_limits(
                element_id=f"L{k}", side=side, acceptable_duration=-1, **limit
            )
    net.update_lines(id="L7", connected2=u() < 0.5)
    data = {"r": 0.2, "x": u(8, 15), "g": 0.0, "b": 0.0, "rated_u1": 220.0, "rated_u2": u(108, 114)}
    net.create_2_windings_transformers(id="T", **data, **at(3, "1"), **at(6, "2"))
    changer = _frame(["T"], tap=random.integers(5), low_tap=0, oltc=False, regulating=False)
    steps = _frame(["T"] * 5, rho=np.linspace(0.96, 1.04, 5), r=0.0, x=u(-3, 3, 5), g=0.0, b=0.0)
    net.create_ratio_tap_changers(changer.assign(regulation_mode="VOLTAGE"), steps)
    for name, k, holds, most in (("G0", 0, 1, 900), ("G4", 4, 1, u(5, 60)), ("F4", 4, 0, 50)):
        targets = {"local_target_v": u(222, 226), "local_target_q": u(-5, 5), "target_p": u(20, 60)}
        control = {"regulating": bool(holds), "regulation_mode": "VOLTAGE"}
        net.create_generators(id=name, min_p=0.0, max_p=900.0, **targets, **control, **at(k))
        net.create_minmax_reactive_limits(id=name, min_q=-float(most), max_q=float(most))
    if u() < 0.5:
        remote = {"regulated_element_id": "D1", "regulation_value": u(220, 224)}
        net.update_generators(id="G0", **remote)
    net.create_extensions("slackTerminal", voltage_level_id="V0", element_id="G0")
    net.create_batteries(
        id="E", min_p=-9.0, max_p=9.0, target_p=u(-9, 9), local_target_q=u(-3, 3), **at(5)
    )
    net.create_shunt_compensators(
        _frame(["C"], model_type="LINEAR", section_count=random.integers(4), **at(1)),
        _frame(["C"], g_per_section=0.0, b_per_section=1e-4, max_section_count=3),
    )
    data = {"r": 2.0, "x": 20.0, "g": 0.0, "b": 0.0}
    net.create_boundary_lines(id="X", p0=u(-20, 20), q0=u(-5, 5), **data, **at(5))
    if devices:
        _add_devices(net, random, at)
        _let_one_act(net, random, seed)
    return net


def _add_devices(net, random, at):
    """A static compensator, both kinds of DC line, a phase shifter and a third winding."""
    u = random.uniform
    for name, station, kv in ((7, 3, 220.0), (8, 3, 20.0)):
        net.create_voltage_levels(
            id=f"V{name}", substation_id=f"S{station}", topology_kind="BUS_BREAKER", nominal_v=kv
        )
        net.create_buses(id=f"B{name}", voltage_level_id=f"V{name}")
        net.create_loads(id=f"D{name}", p0=u(2, 9), q0=u(0, 3), **at(name))
    net.create_lines(id="L9", r=2.0, x=u(15, 40), **at(7, "1"), **at(0, "2"))
    data = {"r": 0.3, "x": u(10, 20), "g": 0.0, "b": 0.0, "rated_u1": 220.0, "rated_u2": 220.0}
    net.create_2_windings_transformers(id="P", **data, **at(3, "1"), **at(7, "2"))
    changer = {"regulation_mode": "ACTIVE_POWER_CONTROL", "regulating": False}
    changer |= {"regulated_side": "ONE", "target_deadband": 0.0}
    steps = {"alpha": np.linspace(-4, 4, 5), "rho": 1.0, "r": 0.0, "x": u(-3, 3, 5)}
    net.create_phase_tap_changers(
        _frame(["P"], tap=random.integers(5), low_tap=0, **changer),
        _frame(["P"] * 5, g=0.0, b=0.0, **steps),
    )
    data = {"rated_u0": 220.0}
    for k, (bus, kv) in enumerate(((3, 220), (6, 111), (8, 20)), 1):
        data |= {f"r{k}": 0.3, f"x{k}": u(20, 40), f"rated_u{k}": kv * u(0.99, 1.01)} | at(bus, k)
    net.create_3_windings_transformers(id="W", **data)

    def control(holds):
        mode = "VOLTAGE" if holds else "REACTIVE_POWER"
        targets = {"local_target_v": u(220, 226), "local_target_q": u(-9, 9)}
        return {"regulation_mode": mode, "regulating": True} | targets

    most = u(1e-4, 2e-3)
    net.create_static_var_compensators(
        id="SVC", b_min=-most, b_max=most, **control(False) | {"regulating": False}, **at(2)
    )
    wanted = control(u() < 0.7)
    net.update_static_var_compensators(id="SVC", **wanted | {"regulating": False})
    net.update_static_var_compensators(id="SVC", regulating=u() < 0.8)
    for name, bus, holds in (("VSC1", 1, False), ("VSC2", 5, u() < 0.5)):
        wanted = control(True) | {"regulating": holds}
        net.create_vsc_converter_stations(id=name, loss_factor=u(0, 2), **wanted, **at(bus))
        net.create_minmax_reactive_limits(id=name, min_q=-30.0, max_q=30.0)
    for name, bus in (("LCC1", 0), ("LCC2", 3)):
        factors = {"loss_factor": u(0, 2), "power_factor": u(0.85, 0.95)}
        net.create_lcc_converter_stations(id=name, **factors, **at(bus))
    for kind in ("VSC", "LCC"):
        ends = {f"converter_station{k}_id": f"{kind}{k}" for k in (1, 2)}
        mode = ("SIDE_1_RECTIFIER_SIDE_2_INVERTER", "SIDE_1_INVERTER_SIDE_2_RECTIFIER")[u() < 0.5]
        data = {"r": u(1, 9), "nominal_v": 150.0, "max_p": u(30, 60), "target_p": u(5, 30)}
        net.create_hvdc_lines(id=kind, converters_mode=mode, **data, **ends)
    droop = {"droop": u(5, 200), "p0": u(-50, 50), "enabled": u() < 0.6}
    net.create_extensions("hvdcAngleDroopActivePowerControl", id="VSC", **droop)
    if droop["enabled"]:
        # Under a droop, unlike at a schedule, OpenLoadFlow swaps the two converters' losses.
        net.update_vsc_converter_stations(id=["VSC1", "VSC2"], loss_factor=[u(0, 2)] * 2)


def _let_one_act(net, random, seed):
    """Its band is narrow and around what some position gives, so that only one answer is right."""
    name, column = ACTING[seed % 4]
    update, setting = (
        getattr(net, f"update_{_KINDS[name]}"),
        "section_count" if name == "C" else "tap",
    )
    start, wanted = random.permutation(4)[:2].tolist()
    update(id=name, **{setting: wanted})
    run_openloadflow(trial := deepcopy(net))
    if column == "v":
        load = "D6" if name == "T" else "D1"
        value = trial.get_buses()["v_mag"][trial.get_loads()["bus_id"][load]]
        update(id=name, regulation_mode="VOLTAGE", regulated_element_id=load)
    else:
        side = random.choice(["ONE", "TWO"])
        value = trial.get_2_windings_transformers()[f"{column}{1 + (side == 'TWO')}"][name]
        update(id=name, regulated_side=side)
    if name == "T":
        update(id=name, oltc=True, regulation_mode="VOLTAGE" if column == "v" else "REACTIVE_POWER")
    update(id=name, regulation_value=value, target_deadband=0.2 if column == "v" else 1.0)
    update(id=name, regulating=True, **{setting: start})


def _frame(ids, **columns):
    import pandas as pd

    return pd.DataFrame(columns, pd.Index(ids, name="id"))


def powsybl_edits(theirs, seed):
    """Makes them in `theirs`, and returns them as the arguments of our `edit`."""
    random, states = np.random.default_rng([seed, 1]), {True: [], False: []}
    if random.uniform() < 0.5:
        was_open = bool(theirs.get_switches()["open"]["K"])
        theirs.update_switches(id="K", open=not was_open)
        states[was_open].append("K")
    # Without L0 the slack may have no hold on the bus that it regulates, and then no flow exists.
    for name, on in ((f"L{random.integers(1, 6)}", False), ("L7", True)):
        if random.uniform() < 0.5:
            theirs.update_lines(id=name, connected1=on, connected2=on)
            states[on].append(name)
    for kind, name in (("loads", "D5"), ("generators", "G4"), ("shunt_compensators", "C")):
        if random.uniform() < 0.3:
            getattr(theirs, f"update_{kind}")(id=name, connected=False)
            states[False].append(name)
    p, q, step = random.uniform(10, 60), random.uniform(-9, 9), int(random.integers(5))
    theirs.update_loads(id="D1", p0=p)
    theirs.update_generators(id="F4", local_target_q=q)
    theirs.update_ratio_tap_changers(id="T", tap=step)
    values = {"D1": {"p": p}, "F4": {"q": q}, "T": {"step": step}}
    if "LCC" in theirs.get_hvdc_lines().index:
        values |= _device_edits(theirs, random, states[False])
    return {"open": states[False], "close": states[True], "values": values}


def _device_edits(theirs, random, opened):
    if random.uniform() < 0.3:
        theirs.update_static_var_compensators(id="SVC", connected=False)
        opened.append("SVC")
    if random.uniform() < 0.3:
        theirs.update_vsc_converter_stations(id=["VSC1", "VSC2"], connected=[False] * 2)
        opened.append("VSC")
    step, sent = int(random.integers(5)), random.uniform(5, 30)
    theirs.update_phase_tap_changers(id="P", tap=step)
    theirs.update_hvdc_lines(id="LCC", target_p=sent)
    run_openloadflow(trial := deepcopy(theirs))
    return {"P": {"step": step}, "LCC": {"p": trial.get_lcc_converter_stations()["p"]["LCC1"]}}


def run_openloadflow(theirs):
    from pypowsybl import loadflow

    exact = {"newtonRaphsonConvEpsPerEq": "1e-10", "slackBusPMaxMismatch": "1e-6"}
    exact |= {"maxReactivePowerMismatch": "1e-6", "maxOuterLoopIterations": "100"}
    steps = {"phaseShifterControlMode": "INCREMENTAL", "transformerReactivePowerControl": "true"}
    steps["shuntVoltageControlMode"] = "INCREMENTAL_VOLTAGE_CONTROL"
    settings = loadflow.Parameters(
        distributed_slack=False,
        transformer_voltage_control_on=True,
        phase_shifter_regulation_on=True,
        shunt_compensator_voltage_control_on=True,
        provider_parameters=exact | steps,
    )
    assert loadflow.run_ac(theirs, settings)[0].status.name == "CONVERGED"


def powsybl_errors(theirs, ours, controls=True):
    """The largest error of a complex voltage, and of a loading."""
    run_openloadflow(theirs)
    flow = pg.power_flow(ours, q_limits=True, controls=controls)
    loads = theirs.get_loads().query("connected")
    right, mine = theirs.get_buses().loc[loads["bus_id"]], flow.loads["bus"][loads.index]
    kv = theirs.get_voltage_levels()["nominal_v"][loads["voltage_level_id"]].to_numpy()
    mine = flow.buses.loc[mine]
    voltage = _phasor(mine["vm"], mine["va"] - mine["va"].iloc[0])
    voltage -= _phasor(right["v_mag"] / kv, right["v_angle"] - right["v_angle"].iloc[0])
    lines, loading = theirs.get_lines().fillna(0), {}
    for (name, side, kind, *_), limit in theirs.get_loading_limits()["value"].items():
        p, q, i = (lines.at[name, f"{k}{1 + (side == 'TWO')}"] for k in "pqi")
        size = {"CURRENT": i, "APPARENT_POWER": np.hypot(p, q), "ACTIVE_POWER": abs(p)}[kind]
        loading[name] = max(loading.get(name, 0), size / limit)
    off = flow.branches.set_index("id")["loading"][list(loading)] - list(loading.values())
    return np.abs(voltage).max(), np.abs(off.to_numpy()).max()


def assert_agrees_with_pandapower(seed):
    theirs = pandapower_grid(seed)
    ours = pg.from_pandapower(theirs)[0]
    _assert_small(*pandapower_errors(theirs, ours))
    _assert_small(*pandapower_errors(theirs, edit_pandapower(theirs, ours, seed)))


def assert_agrees_with_openloadflow(seed):
    theirs = powsybl_grid(seed, devices=True)
    with warnings.catch_warnings(action="error", category=DeprecationWarning):
        ours = pg.from_powsybl(theirs)
    _assert_small(*powsybl_errors(deepcopy(theirs), ours))
    # After an edit no position may be within the band, and where a device then stops is arbitrary.
    name = ACTING[seed % 4][0]
    getattr(theirs, f"update_{_KINDS[name]}")(id=name, regulating=False)
    edited = ours.edit(**powsybl_edits(theirs, seed))
    _assert_small(*powsybl_errors(theirs, edited, ["generators", "dc_links"]))


def _assert_small(voltage, loading):
    assert voltage < 1e-6 and loading < 1e-3, (voltage, loading)


def cgmes_case(seed, folder):
    theirs = powsybl_grid(seed)
    version = {"iidm.export.cgmes.cim-version": "100" if seed % 2 else "16"}
    (folder / "in.zip").write_bytes(theirs.save_to_binary_buffer("CGMES", version).getvalue())
    return theirs, pg.read_case(folder / "in.zip")


def valley_edits(net, seed):
    random, equipment = np.random.default_rng(seed), net.equipment
    u, lines = random.uniform, equipment.branches["id"][net.branch[:, 8] == 0].to_numpy()

    def one(table):
        return str(random.choice(table["id"]))

    tapped = equipment.tap_steps.iloc[random.integers(len(equipment.tap_steps))]
    values = {
        one(equipment.loads): {"p": u(20, 60), "q": u(0, 15)},
        one(equipment.generators): {"setpoint": u(1.0, 1.04), "max_p": u(200, 300)},
        str(random.choice(lines)): {"x": u(0.03, 0.08), "rate_a": u(50, 200)},
        equipment.branches["id"][int(tapped["branch"]) - 1]: {"step": int(tapped["step"])},
    }
    values[equipment.branches["id"][int(tapped["branch"]) - 1]]["x"] = u(0.05, 0.1)
    kinds = [equipment.switches, equipment.branches, equipment.loads, equipment.shunts]
    return {"open": [one(kinds[random.integers(4)])], "values": values}


def assert_survives(suffix, seed, folder):
    """Edit, write, read and solve gives what edit and solve gives, without a warning."""
    if suffix == ".zip" or (suffix == ".m" and seed % 2):
        theirs, net = cgmes_case(seed, folder)
        net = net.edit(**powsybl_edits(theirs, seed))
    else:
        net = pg.read_case(EXAMPLES / "valley.raw")
        net = net.edit(**valley_edits(net, seed))
    with warnings.catch_warnings(record=True, action="always") as caught:
        pg.write_case(net, folder / f"out{suffix}")
    lost = [str(w.message) for w in caught if "left out" in str(w.message)]
    assert not lost, lost
    ours, back = (pg.power_flow(n).branches for n in (net, pg.read_case(folder / f"out{suffix}")))
    ours = ours[~ours["id"].str.startswith("tie ")]
    back = back.loc[ours.index] if suffix == ".m" else back.set_index("id").loc[ours["id"]]
    columns = ["p_from", "q_from", "p_to", "q_to", "loading"]
    np.testing.assert_allclose(back[columns].fillna(0), ours[columns].fillna(0), atol=2e-3)
