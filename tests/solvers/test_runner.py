import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_grid as pg
from pyomo_grid.solvers.running import Runner


@pytest.mark.parametrize("warm", [False, True])
def test_highs_keeps_a_time_limit_however_it_is_given(case118, warm):
    model, configured = pg.models.rpd_lp(case118), SolverFactory("highs")
    configured.config.time_limit = 1e-9
    assert Runner("highs").run(model, warm=warm, time_limit=1e-9).status == "time limit"
    assert Runner("highs", {"time_limit": 1e-9}).run(model, warm=warm).status == "time limit"
    assert Runner(configured).run(model, warm=warm).status == "time limit"


def test_one_lps_time_limit_does_not_bind_the_next(case118):
    model, runner = pg.models.rpd_lp(case118), Runner("highs")
    assert runner.run(model, warm=True, time_limit=1e-9).status == "time limit"
    assert runner.run(model, warm=True).status == "optimal"
