"""However a network is changed, its tables and its equipment describe the same grid."""

import copy
import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_grids import pandapower_grid

import pyomo_grid as pg
from helpers import EXAMPLES

pytestmark = pytest.mark.filterwarnings("ignore")
VALLEY = pg.read_case(EXAMPLES / "valley.raw")
FIELDS = [field.name for field in dataclasses.fields(pg.Network)]
MAKERS = {
    "replace": lambda net, **changes: net.replace(**changes),
    "dataclasses": dataclasses.replace,
    "constructor": lambda net, **changes: pg.Network(
        **{name: getattr(net, name) for name in FIELDS} | changes
    ),
}


def assert_agrees(net):
    from scipy.sparse import coo_array, csgraph

    own = net.equipment
    bus_of = own.nodes["bus"].to_numpy()
    assert own.buses["bus"].tolist() == net.bus[:, 0].tolist()
    assert np.array_equal(bus_of[own.branches[["from_node", "to_node"]]], net.branch[:, :2])
    assert np.array_equal(bus_of[own.generators["node"]], net.gen[:, 0])
    assert np.array_equal(own.generators["in_service"], net.gen[:, 7] > 0)
    live = pd.DataFrame(net.bus, net.bus_numbers)[net.bus[:, 1] != 4]
    loads = own.loads[own.loads["in_service"] & own.loads["kind"].isin(["load", "plant"])]
    sums = loads.groupby(bus_of[loads["node"]])[["p", "q", "ip", "iq", "yp", "yq"]].sum()
    sums = sums[sums.index.isin(live.index)]
    demand = live.loc[sums.index, [2, 3]].to_numpy()
    shares = np.reshape(net.extras.get("bus_zip", ()), (-1, 5))
    shares = pd.DataFrame(shares[:, 1:], shares[:, 0]).reindex(sums.index, fill_value=0.0)
    right = np.hstack([demand, shares.to_numpy() * np.tile(demand, 2)])
    np.testing.assert_allclose(sums, right, atol=1e-6)
    ends = own.switches[own.switches["closed"]][["from_node", "to_node"]].to_numpy().T
    graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), (len(bus_of),) * 2)
    part = csgraph.connected_components(graph, directed=False)[1]
    homes = own.buses.set_index("bus")["node"]
    for nodes in (own.branches["from_node"], own.branches["to_node"], own.loads["node"]):
        assert np.array_equal(part[nodes], part[homes[bus_of[nodes]]])
    assert not any(table.flags.writeable for table in (net.bus, net.gen, net.branch))


def scaled(table, columns):
    def change(net, make, random):
        cells = getattr(net, table).copy()
        cells[:, columns] *= random.uniform(0.98, 1.02, (len(cells), 1))
        other = make(net, **{table: cells})
        np.testing.assert_allclose(getattr(other, table), cells)
        return other

    return change


def changed(table, column, how):
    def change(net, make, random):
        frame = getattr(net.equipment, table).copy()
        row = random.integers(len(frame))
        frame.loc[row, column] = wanted = how(frame.loc[row, column])
        other = make(net, equipment=dataclasses.replace(net.equipment, **{table: frame}))
        # The constructor cannot know which side is the newer, and takes the tables' values.
        if make is not MAKERS["constructor"] or table == "switches":
            assert getattr(other.equipment, table).loc[row, column] == pytest.approx(wanted)
        return other

    return change


def toggled(net, _, random):
    table = getattr(net.equipment, random.choice(["switches", "loads", "shunts", "branches"]))
    ids = table["id"][~table["id"].str.startswith("tie")].tolist()
    return net.edit(**{random.choice(["open", "close"]): [str(random.choice(ids))]})


def with_zip(net, make, random):
    rows = np.array([[net.bus_numbers[np.argmax(net.bus[:, 2])], *random.uniform(0, 0.4, 4)]])
    return make(net, extras={**net.extras, "bus_zip": rows})


def appended(net, make, _):
    make = MAKERS["replace"] if make is MAKERS["constructor"] else make  # which pads no field
    return make(net, branch=np.vstack([net.branch, net.branch[:1]]))


def solved(how):
    def change(net, *_):
        flow = pg.power_flow(net, controls=True)
        return how(flow.network) if flow.converged else net

    return change


CHANGES = {
    "loads": scaled("bus", [2, 3]),
    "shunts": scaled("bus", [5]),
    "setpoints": scaled("gen", [5]),
    "impedances": scaled("branch", [2, 3]),
    "a load": changed("loads", "p", lambda p: p + 3),
    "a load's status": changed("loads", "in_service", lambda on: not on),
    "a shunt": changed("shunts", "b", lambda b: b + 3),
    "a switch": changed("switches", "closed", lambda on: not on),
    "an edit": toggled,
    "voltage dependence": with_zip,
    "a new line": appended,
    "bus order": lambda net, make, random: make(net, bus=random.permutation(net.bus)),
    "pickle": lambda net, *_: pickle.loads(pickle.dumps(net, 4)),
    "copy": lambda net, *_: copy.deepcopy(net),
    "controlled": solved(lambda net: net),
    "estimated": solved(lambda net: pg.estimate(net, pg.simulate(net, seed=1)).estimated),
}
STEPS = st.tuples(st.sampled_from(sorted(CHANGES)), st.sampled_from(sorted(MAKERS)))


@pytest.fixture(scope="module", params=["RAW", "pandapower"])
def first(request):
    return VALLEY if request.param == "RAW" else pg.from_pandapower(pandapower_grid(1))[0]


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.lists(STEPS, min_size=2, max_size=5), st.integers(0, 999))
def test_no_series_of_changes_parts_them(first, steps, seed):
    net, random = first, np.random.default_rng(seed)
    for change, maker in steps:
        net = CHANGES[change](net, MAKERS[maker], random)
        assert_agrees(net)


@pytest.mark.parametrize("problem", ["rpd", "dc"])
def test_a_dispatched_network_agrees(problem):
    net = VALLEY.replace(gencost=[[2, 0, 0, 2, 10 + k, 0] for k in range(len(VALLEY.gen))])
    plan = pg.dispatch(net, problem)
    assert plan.converged
    assert_agrees(plan.dispatched)
    if problem == "rpd":
        assert not plan.dispatched.edit(open=net.equipment.shunts["id"]).bus[:, 5].round(7).any()


@pytest.mark.parametrize("maker", ["replace", "dataclasses"])
def test_a_later_edit_builds_on_new_tables(maker):
    bus, gen, branch = VALLEY.bus.copy(), VALLEY.gen.copy(), VALLEY.branch.copy()
    has_shunt = np.isin(bus[:, 0], VALLEY.equipment.nodes["bus"][VALLEY.equipment.shunts["node"]])
    bus[has_shunt, 5] += 7
    bus[0, 7] = gen[0, 5] = 1.011
    branch[:, 3] *= 1.5
    net = MAKERS[maker](VALLEY, bus=bus, gen=gen, branch=branch)
    assert not net.edit(open=net.equipment.shunts["id"]).bus[:, 5].any()
    assert pg.power_flow(net, controls=True).buses["vm"].iloc[0] == pytest.approx(1.011)
    stepped = [n.edit(values={"102-103-1": {"step": 5}}) for n in (VALLEY, net)]
    assert stepped[1].branch[:, 3] == pytest.approx(1.5 * stepped[0].branch[:, 3])


def test_a_source_in_the_tables_outlasts_an_edit():
    net = VALLEY.replace(extras={**VALLEY.extras, "bus_source": [[102, 9, 2, 0]]})
    edited = net.edit(values={"load 105-1": {"p": 40}})
    assert edited.extras["bus_source"].tolist() == [[102, 9, 2, 0]]
    with pytest.raises(ValueError, match="read-only"):
        edited.extras["bus_source"][0, 1] = 5


@pytest.mark.parametrize("maker", ["replace", "dataclasses"])
def test_swapped_parallel_lines_do_not_keep_each_others_names(maker):
    net = VALLEY.replace(branch=np.vstack([VALLEY.branch, VALLEY.branch[:1]]))
    net = net.edit(values={net.equipment.branches["id"].iloc[0]: {"x": 0.3}})
    order = [-1, *range(1, len(net.branch) - 1), 0]
    with pytest.warns(pg.InputWarning, match="reordered"):
        assert MAKERS[maker](net, branch=net.branch[order]).equipment is None
