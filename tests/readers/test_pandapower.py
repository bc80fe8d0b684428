import warnings

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest
from pandapower.estimation import estimate

import pyomo_grid as pg

pytestmark = pytest.mark.filterwarnings("ignore")
SIDES = {"line": ("from", "to"), "trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}


def substation():
    """Two three-winding transformers, a closed coupler, an open line end, and gapped indices."""
    net = pp.create_empty_network(sn_mva=10)
    for index, kv in (
        (3, 110),
        (5, 110),
        (8, 110),
        (20, 20),
        (21, 10),
        (30, 20),
        (31, 10),
        (40, 20),
    ):
        pp.create_bus(net, kv, index=index)
    pp.create_ext_grid(net, 3, 1.02)
    pp.create_line(net, 3, 5, 20, "149-AL1/24-ST1A 110.0", index=4)
    pp.create_switch(net, 5, 8, "b")
    for hv, mv, lv in ((5, 20, 21), (8, 30, 31)):
        pp.create_transformer3w(net, hv, mv, lv, "63/25/38 MVA 110/20/10 kV", tap_pos=1)
    for a, b in ((20, 40), (30, 40)):
        last = pp.create_line(net, a, b, 3, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_switch(net, 40, last, "l", closed=False)
    for at, p in ((5, 2), (8, 3), (20, 4), (21, 6), (30, 5), (31, 2), (40, 3)):
        pp.create_load(net, at, p, p / 3)
    return net


def measured(net):
    import pandas as pd

    pp.runpp(net, calculate_voltage_angles=True, numba=False, tolerance_mva=1e-10)
    shunts = net.res_shunt[["p_mw", "q_mvar"]].groupby(net.shunt["bus"]).sum()
    powers = net.res_bus[["p_mw", "q_mvar"]].sub(shunts, fill_value=0)
    rows = [("v", "bus", k, v, 0.004, None) for k, v in net.res_bus["vm_pu"].items()]
    for kind, unit in (("p", "mw"), ("q", "mvar")):
        rows += [(kind, "bus", k, v, 0.1, None) for k, v in powers[f"{kind}_{unit}"].items()]
        for element, sides in SIDES.items():
            for side in sides:
                rows += [
                    (kind, element, k, v, 0.1, side)
                    for k, v in net[f"res_{element}"][f"{kind}_{side}_{unit}"].items()
                ]
    table = pd.DataFrame(
        rows, columns=["measurement_type", "element_type", "element", "value", "std_dev", "side"]
    )
    table["value"] += table["std_dev"] * np.random.default_rng(0).normal(size=len(table))
    net.measurement = table.assign(name=None)
    return net


@pytest.mark.parametrize(
    "build", [networks.case14, networks.case118, networks.case1354pegase, substation]
)
def test_flow_and_wls_agree_with_pandapower(build):
    theirs = measured(build())
    net, meters = pg.from_pandapower(theirs)
    assert estimate(theirs, tolerance=1e-10)["success"]
    for ours, table in (
        (pg.power_flow(net), theirs.res_bus),
        (pg.estimate(net, meters, "wls"), theirs.res_bus_est),
    ):
        assert ours.converged
        assert ours.buses.loc[table.index, "vm"].to_numpy() == pytest.approx(
            table["vm_pu"], abs=1e-5
        )
        assert ours.buses.loc[table.index, "va"].to_numpy() == pytest.approx(
            table["va_degree"], abs=np.degrees(1e-5)
        )


def test_a_converted_network_survives_a_file(tmp_path):
    net, _ = pg.from_pandapower(substation())
    pg.write_case(net, tmp_path / "s.m")
    with warnings.catch_warnings(action="error"):
        assert pg.power_flow(pg.read_case(tmp_path / "s.m")).buses.equals(pg.power_flow(net).buses)


def test_what_cannot_be_converted_is_named():
    net = substation()
    pp.create_measurement(net, "p", "load", 1, 0.1, 0)
    with pytest.raises(pg.InputError, match="'p' on load 0"):
        pg.from_pandapower(net)
    pp.create_impedance(net, 20, 30, 0.1, 0.1, 10, rtf_pu=0.2)
    with pytest.raises(pg.InputError, match="impedance 0"):
        pg.from_pandapower(net)
