import numpy as np
import pytest

import pyomo_grid as pg
from helpers import awkward


@pytest.mark.parametrize("topology", ["mesh", "block"])
@pytest.mark.parametrize("buses", [236, 1000, 2124])
def test_generated_networks_solve_repeat_and_read_back(case118, topology, buses, tmp_path):
    net = pg.generate_network(case118, buses, topology, seed=1)
    assert buses <= len(net.bus) < buses + 118
    assert net._grid.buses == len(net.bus)
    assert len(net._grid.reference) == 1
    flow = pg.power_flow(net)
    assert flow.converged
    assert flow.iterations <= 8
    assert not np.array_equal(
        net.branch, pg.generate_network(case118, buses, topology, seed=2).branch
    )
    pg.write_case(net, tmp_path / "big.m")
    for other in (
        pg.read_case(tmp_path / "big.m"),
        pg.generate_network(case118, buses, topology, seed=1),
    ):
        for name in ("bus", "gen", "branch", "gencost"):
            assert np.array_equal(getattr(net, name), getattr(other, name))


def test_ties_diagonals_and_slack():
    net = awkward()
    for arguments, links in (({}, 12), ({"diagonal": True}, 20), ({"topology": "block"}, 12)):
        assert (
            len(pg.generate_network(net, 45, ties=2, seed=0, **arguments).branch)
            == 9 * 6 + 2 * links
        )
    moved = pg.generate_network(net, 45, slack=9008, seed=0)
    assert moved.bus[moved.bus[:, 1] == 3, 0].tolist() == [9008]
    assert pg.power_flow(moved).converged
    with pytest.raises(pg.InputError, match="bus 4 is not"):
        pg.generate_network(net, 45, slack=4)


def test_each_copy_keeps_the_kinds_of_its_limits_and_units(case14):
    ratings = np.tile([1, 1, *[0.9] * 6], (20, 1))
    net = case14.replace(extras={"branch_rating": ratings, "gen_mode": np.array([[3, 1]])})
    large = pg.generate_network(net, 28, seed=0)
    assert large.extras["gen_mode"].tolist() == [[3, 1], [8, 1]]
    assert large.extras["branch_rating"][:, 0].tolist() == [1] * 40 + [0] * (len(large.branch) - 40)
