"""Random contingencies of several elements, in OpenLoadFlow and in a study."""

import numpy as np

import pyomo_grid as pg


def voltages(study):
    """By contingency and bus. The study's limits are such that every voltage breaks them."""
    found = study.violations.query("limit == 'vm'")
    return found.pivot(index="contingency", columns="element", values="value")


def ieee_network(size, random):
    """With what the two tools would treat differently taken out: idle units, and slack limits."""
    from pypowsybl import network

    theirs = getattr(network, f"create_ieee{size}")()
    units = theirs.get_generators()
    outputs = np.maximum(units["target_p"], 5.0)
    slack = units["target_p"].idxmax()
    most = outputs * random.uniform(1.02, 1.6, len(units))
    most[slack] += 500
    theirs.update_generators(id=units.index, target_p=outputs, min_p=0 * outputs, max_p=most)
    theirs.update_generators(id=slack, min_q=-9e3, max_q=9e3)
    for old in theirs.get_extensions("slackTerminal").index:
        theirs.remove_extensions("slackTerminal", old)
    level = units.at[slack, "voltage_level_id"]
    theirs.create_extensions("slackTerminal", voltage_level_id=level, element_id=slack)
    return theirs, slack


def errors_against_openloadflow(size, count, q_limits, slack):
    """The largest error of a voltage for each contingency, and those that only they solve."""
    from pypowsybl import loadflow

    random = np.random.default_rng(size)
    theirs, slack_unit = ieee_network(size, random)
    exact = {"newtonRaphsonConvEpsPerEq": "1e-10", "slackBusPMaxMismatch": "1e-6"}
    exact |= {"maxReactivePowerMismatch": "1e-6", "maxOuterLoopIterations": "100"}
    exact |= {"reactiveRangeCheckMode": "TARGET_P", "voltageRemoteControl": "false"}
    settings = loadflow.Parameters(
        voltage_init_mode=loadflow.VoltageInitMode.DC_VALUES,
        distributed_slack=slack == "distributed",
        balance_type=loadflow.BalanceType.PROPORTIONAL_TO_GENERATION_P_MAX,
        use_reactive_limits=q_limits,
        write_slack_bus=False,
        provider_parameters=exact,
    )
    assert loadflow.run_ac(theirs, settings)[0].status.name == "CONVERGED"
    theirs.update_generators(theirs.get_generators()[["p"]].mul(-1).set_axis(["target_p"], axis=1))
    ours = pg.from_powsybl(theirs)
    kinds = theirs.get_lines, theirs.get_2_windings_transformers, theirs.get_loads
    kinds += theirs.get_generators, theirs.get_shunt_compensators
    ids = [name for get in kinds for name in get().index if name != slack_unit]
    listed = {
        f"c{k}": random.choice(ids, random.integers(2, 5), False).tolist() for k in range(count)
    }
    study = pg.contingency_analysis(
        ours, contingencies=listed, q_limits=q_limits, slack=slack, vm_limits=(1.8, 1.9)
    )
    found, notes = voltages(study), study.outages.set_index("contingency")["note"]
    loads = theirs.get_loads()
    kv = theirs.get_voltage_levels()["nominal_v"][loads["voltage_level_id"]].to_numpy()
    buses = pg.power_flow(ours).loads["bus"][loads.index]
    errors, missed = [], []
    for name, lost in listed.items():
        theirs.clone_variant("InitialState", name)
        theirs.set_working_variant(name)
        for one in lost:
            theirs.disconnect(one)
        # A new slack is each tool's own choice.
        if loadflow.run_ac(theirs, settings)[0].status.name == "CONVERGED" and not notes[name]:
            right = (
                theirs.get_buses()["v_mag"].reindex(theirs.get_loads()["bus_id"]).to_numpy() / kv
            )
            if name in found.index:
                errors.append(np.nanmax(np.abs(found.loc[name, buses].to_numpy() - right)))
            else:
                missed.append(name)
    return np.array(errors), missed
