"""What users of Ipopt expect: its suffix, its name and options, and models that it solves."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.util import IncompatibleModelError

import pyomo_grid as pg
from helpers import optimum, solve


def small(kind):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=(0.1, 5), initialize=1)
    x, y = m.x.values()
    m.row = pyo.Constraint(expr=(x * y if kind == "nlp" else x + 2 * y) == 3)
    if kind == "squares":
        m.x.setlb(None), m.x.setub(None)
    m.objective = pyo.Objective(
        expr=x + y if kind == "lp" else (x - 1) ** 2 + 2 * (x - y) ** 2 + y**2
    )
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return m


@pytest.mark.parametrize(
    ("kind", "solver"),
    [
        *((kind, "pc_pdipa") for kind in ("lp", "qp", "nlp")),
        ("lp", "log_barrier"),
        ("squares", "least_squares"),
        ("nlp", "cyipopt_direct"),
    ],
)
def test_scaling_factors_leave_the_answer_in_the_models_units(kind, solver):
    found = []
    for m in (small(kind), small(kind)):
        if found:
            m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
            m.scaling_factor.set_value(m.x, 30.0, expand=False)
            m.scaling_factor.update([(m.x[1], 0.2), (m.row, 50), (m.objective, 7)])
        results = solve(m, solver)
        last = results.extra_info.history[-1].primal_objective
        found.append([last, results.incumbent_objective, m.x[0].value, m.dual[m.row], m.rc[m.x[0]]])
    assert found[1] == pytest.approx(found[0], abs=1e-5)


def test_scaling_factors_set_the_tolerances_but_excuse_nothing():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, None), initialize=3e-8)
    m.row, m.objective = pyo.Constraint(expr=m.x**2 == 1e-16), pyo.Objective(expr=0)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.x, 1e8), (m.row, 1e16)])
    solve(m)
    assert m.x.value == pytest.approx(1e-8, rel=1e-6, abs=0)
    m.other = pyo.Constraint(expr=m.x**2 == 1)
    m.scaling_factor[m.other] = 1e-14
    assert solve(m).solution_status.name == "infeasible"
    m.scaling_factor[m.row] = 0
    with pytest.raises(IncompatibleModelError, match="scaling_factor of 'row'"):
        solve(m)


def test_the_name_is_taken_only_on_request():
    assert not isinstance(SolverFactory("ipopt"), pg.solvers.PcPdipa)
    with pg.solvers.stand_in_for_ipopt():
        assert isinstance(SolverFactory("ipopt"), pg.solvers.PcPdipa)
        assert pyo.SolverFactory("ipopt").available()
    assert not isinstance(pyo.SolverFactory("ipopt"), pg.solvers.PcPdipa)


@pytest.fixture
def ipopt():
    with pg.solvers.stand_in_for_ipopt():
        yield pyo.SolverFactory("ipopt", solver_io="nl")


@pytest.mark.filterwarnings("error")
def test_ipopts_options_are_honoured_or_named(ipopt, tmp_path, capsys):
    ipopt.options.update({"tol": 1e-7, "print_level": 0, "max_cpu_time": 100, "sb": "yes"})
    options = {"output_file": str(tmp_path / "log"), "constr_viol_tol": 1e-11}
    pyo.assert_optimal_termination(ipopt.solve(m := small("nlp"), tee=True, options=options))
    assert abs(m.row.slack()) < 1e-11 and not capsys.readouterr().out
    assert (tmp_path / "log").read_text().endswith("pc_pdipa: optimal.\n")
    results = ipopt.solve(small("nlp"), options_string="max_iter=1")
    assert results.solver.termination_condition == "maxIterations"
    with pytest.warns(UserWarning, match="does not honour: linear_solver=ma27, mu_init=0.1$"):
        ipopt.solve(small("nlp"), options={"linear_solver": "ma27", "mu_init": 0.1})


def test_an_infeasible_model_is_a_result_and_not_an_exception(ipopt):
    m = small("nlp")
    m.x.setub(1)
    assert ipopt.solve(m).solver.termination_condition == "infeasible"


def test_parmest_runs_on_the_stand_in(ipopt):
    from pyomo.contrib.parmest import parmest
    from pyomo.contrib.parmest.experiment import Experiment
    from scipy.optimize import curve_fit

    hours, heat = np.arange(1.0, 7), np.array([7.9, 12.4, 15.8, 17.1, 18.6, 18.9])

    class Warming(Experiment):
        def __init__(self, hour, measured):
            self.hour, self.measured = hour, measured

        def get_labeled_model(self):
            m = pyo.ConcreteModel()
            m.final, m.rate, m.heat = (pyo.Var(initialize=v) for v in (15, 0.4, 10))
            m.final.fix(), m.rate.fix()
            m.law = pyo.Constraint(expr=m.heat == m.final * (1 - pyo.exp(-m.rate * self.hour)))
            m.experiment_outputs, m.unknown_parameters, m.measurement_error = (
                pyo.Suffix(direction=pyo.Suffix.LOCAL) for _ in range(3)
            )
            m.experiment_outputs[m.heat], m.measurement_error[m.heat] = self.measured, None
            m.unknown_parameters.update((v, pyo.ComponentUID(v)) for v in (m.final, m.rate))
            return m

    experiments = [Warming(*pair) for pair in zip(hours.tolist(), heat.tolist(), strict=True)]
    theta = pd.Series(parmest.Estimator(experiments, obj_function="SSE").theta_est()[1])
    expected = curve_fit(lambda t, a, k: a * (1 - np.exp(-k * t)), hours, heat, (15, 0.4))[0]
    assert theta[["final", "rate"]].tolist() == pytest.approx(expected, rel=1e-5)


def test_mindtpy_runs_on_the_stand_in(ipopt):
    m = pyo.ConcreteModel()
    m.on, m.power = pyo.Var(range(3), within=pyo.Binary), pyo.Var(range(3), bounds=(0, 6))
    m.limit = pyo.Constraint(range(3), rule=lambda m, k: m.power[k] <= 6 * m.on[k])
    m.demand = pyo.Constraint(expr=sum(p - 0.02 * p**2 for p in m.power.values()) >= 7)
    costs = ((4 + 3 * k) * m.on[k] + pyo.exp(m.power[k] / (2 + k)) for k in range(3))
    m.objective = pyo.Objective(expr=sum(costs))
    values = []
    for off in range(3):  # one unit is too few, and three cost more than any two
        fixed = m.clone()
        for k in range(3):
            fixed.on[k].fix(int(k != off))
        values.append(optimum(fixed, "cyipopt_direct"))
    results = pyo.SolverFactory("mindtpy").solve(
        m, strategy="OA", mip_solver="appsi_highs", nlp_solver="ipopt"
    )
    assert results.solver.termination_condition == "optimal"
    assert pyo.value(m.objective) == pytest.approx(min(values), rel=1e-5)


def test_a_limit_that_only_touches_another():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1), pyo.Var(bounds=(None, 0), initialize=-1)
    m.above = pyo.Constraint(expr=m.y >= (m.x - 2) ** 2)
    m.objective = pyo.Objective(expr=m.x + pyo.exp(m.y))
    assert optimum(m) == pytest.approx(3, abs=1e-5)


def test_a_square_system_beyond_a_minimum_of_its_violation():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(250), initialize=-1.5)
    m.rows = pyo.Constraint(range(250), rule=lambda m, k: m.x[k] ** 3 - 3 * m.x[k] == 2.5 + k / 250)
    m.objective = pyo.Objective(expr=0)
    assert solve(m).solution_status.name == "optimal"
    assert m.x[0].value == pytest.approx(np.roots([1, 0, -3, -2.5]).real.max())
