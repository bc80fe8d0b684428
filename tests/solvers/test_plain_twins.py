"""Array-backed components against plain Pyomo copies of them."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pyomo.core.expr import replace_expressions

import pyomo_grid as pg
from helpers import awkward, edited, optimum, solve

NET = edited(awkward(), "branch", slice(None), [5, 11, 12], [90, -30, 30])
METERS = pg.simulate(NET, bad=0.05, seed=3)
MODELS = {name: (NET, METERS) if name.startswith("wl") else (NET,) for name in pg.models.__all__}
del MODELS["schedule"]  # it takes other arguments, and is edited in tests/schedule
del MODELS["phasor_placement"]  # it has integers, and no arrays
del MODELS["robust"]  # it has many minima, so two solvers need not agree; it has a test of its own


def plain_copy(source):
    """Ordinary parameters, variables, constraints and objective, under the same names."""
    model, twins = pyo.ConcreteModel(), {}
    for old in source.component_objects(pyo.Param):
        values = {label: entry.value for label, entry in old.items()}
        model.add_component(old.name, new := pyo.Param(list(old), initialize=values, mutable=True))
        twins |= {id(entry): new[label] for label, entry in old.items()}
    for old in source.component_objects(pyo.Var):
        model.add_component(old.name, new := pyo.Var(list(old)))
        for label, v in old.items():
            twins[id(v)] = twin = new[label]
            twin.bounds = [
                b if b is None else replace_expressions(b, twins) for b in (v.lower, v.upper)
            ]
            twin.fixed = v.fixed
            twin.set_value(v.value, skip_validation=True)
    for old in source.component_objects(pyo.Constraint):
        rows = {label: replace_expressions(row.expr, twins) for label, row in old.items()}
        model.add_component(old.name, pyo.Constraint(list(old), rule=rows))
    goal = source.objective
    model.objective = pyo.Objective(expr=replace_expressions(goal.expr, twins), sense=goal.sense)
    return model


class Edited:
    """A model under edit. Names and labels come from `guide`, so that nothing expands early."""

    def __init__(self, model, guide):
        self.top, self.path, self.guide, self.count = model, [], guide, 0

    @property
    def inner(self):
        return self.top.find_component(".".join(self.path)) if self.path else self.top

    def add(self, component):
        self.count += 1
        self.top.add_component(f"own{self.count}", component)

    def pick(self, kind, k):
        """A component, one of its labels, and the guide's entry there."""
        choices = [c for c in self.guide.component_objects(kind) if len(c)]
        chosen = choices[k % len(choices)]
        label = list(chosen)[k // 7 % len(chosen)]
        return self.inner.component(chosen.name), label, chosen[label]

    def goal(self):
        return next(self.top.component_data_objects(pyo.Objective, active=True))

    def nest(self, k):
        outer = pyo.ConcreteModel()
        outer.part, self.top, self.path = self.top, outer, ["part", *self.path]

    def clone(self, k):
        self.top = self.top.clone()

    def pickle(self, k):
        self.top = pickle.loads(pickle.dumps(self.top))

    def refer_to_rows(self, k):
        rows, label, _ = self.pick(pyo.Constraint, k)
        self.add(pyo.Reference([rows, rows[...], rows[label]][k % 3] if k % 3 else rows))

    def refer_to_variables(self, k):
        self.add(pyo.Reference(self.pick(pyo.Var, k)[0]))

    def wrap_objective(self, k):
        (old := self.goal()).deactivate()
        self.add(pyo.Objective(expr=(1 + k % 3) * old + k, sense=old.sense))

    def bound_objective(self, k):
        self.add(pyo.Constraint(expr=(-1e8, 1 * self.inner.objective, 1e8)))

    def fix(self, k):
        variable, label, best = self.pick(pyo.Var, k)
        variable[label].fix(best.value)

    def fix_all_and_free(self, k):
        variable, _, best = self.pick(pyo.Var, k)
        variable.fix()
        solve(self.top, "cyipopt_direct", max_iterations=1)
        variable.unfix()
        for label, v in best.parent_component().items():
            if v.fixed:
                variable[label].fix(v.value)

    def limit(self, k):
        variable, label, best = self.pick(pyo.Var, k)
        self.add(pyo.Constraint(expr=variable[label] <= best.value + 0.01))

    def set_parameter(self, k):
        if list(self.guide.component_objects(pyo.Param)):
            parameter, label, entry = self.pick(pyo.Param, k)
            parameter[label] = entry.value + (-0.01 if "min" in entry.name else 0.01)

    def steer(self, k):
        variable, label, _ = self.pick(pyo.Var, k)
        goal = self.goal()
        goal.set_value(goal.expr + 0.01 * goal.sense * variable[label])

    def deactivate(self, k):
        rows, label, row = self.pick(pyo.Constraint, k)
        if row.equality and rows[label].active:  # without it there may be no optimum
            self.add(pyo.Constraint(expr=rows[label].expr))
        rows[label].deactivate()

    def switch_off_and_on(self, k):
        rows = self.pick(pyo.Constraint, k)[0]
        were_active = [label for label in rows if rows[label].active]
        rows.deactivate()
        for label in were_active:
            rows[label].activate()

    def rewrite(self, k):
        rows, label, _ = self.pick(pyo.Constraint, k)
        rows[label].set_value(rows[label].expr)

    def answer(self, solver):
        self.top.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        assert solve(self.top, solver).solution_status.name == "optimal"
        rows = self.top.component_data_objects(pyo.Constraint, active=True)
        return pyo.value(self.goal()), {row.name: self.top.dual[row] for row in rows}


HELPERS = {"inner", "add", "pick", "goal", "answer"}
EDITS = [name for name in vars(Edited) if name[0] != "_" and name not in HELPERS]


def dual_function(model, duals):
    """The plain model's optimum with each dual's row priced, for duals that are not unique."""
    rows, goal = [model.top.find_component(name) for name in duals], model.goal()
    priced = []
    for row, y in zip(rows, duals.values(), strict=True):
        bound = row.lb if y * goal.sense > 0 else row.ub
        priced.append(0 if bound is None else y * (bound - row.body))
    lagrangian = goal.expr + sum(priced)
    variables = list(pyo.expr.identify_variables(lagrangian, include_fixed=False))
    slopes = pyo.differentiate(lagrangian, wrt_list=variables, mode="reverse_numeric")
    return pyo.value(lagrangian), variables, goal.sense * np.array(slopes)


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=12, phases=[Phase.generate])
@given(st.lists(st.tuples(st.sampled_from(EDITS), st.integers(0, 999)), max_size=6))
def test_edited_models_match_their_plain_copies(name, edits):
    def build():
        return getattr(pg.models, name)(*MODELS[name])

    peer = "highs" if name.endswith("_lp") else "cyipopt_direct"
    optimum(guide := plain_copy(build()), peer)
    ours, plain = Edited(build(), guide), Edited(plain_copy(build()), guide)
    for edit, k in edits:
        for model in (ours, plain):
            getattr(model, edit)(k)
    (value, duals), (expected, their_duals) = ours.answer("pc_pdipa"), plain.answer(peer)
    assert value == pytest.approx(expected, rel=1e-6)
    assert duals.keys() == their_duals.keys()
    size = max(map(abs, their_duals.values()))
    if not {"fix", "wlav", "wlav_lp", "rpd_lp"} & {name, *dict(edits)}:
        assert duals == pytest.approx(their_duals, abs=1e-4 * size)
    # Where duals are not unique, ours must still prove the peer's optimum of the plain model.
    for v in plain.top.component_data_objects(pyo.Var):
        v.set_value(ours.top.find_component(v.name).value, skip_validation=True)
    bound, variables, slopes = dual_function(plain, duals)
    assert bound == pytest.approx(expected, rel=1e-6)
    for v, slope in zip(variables, slopes, strict=True):
        limit = v.lb if slope > 0 else v.ub
        room = 1.0 if limit is None else min(abs(v.value - limit), 1.0)
        assert abs(slope) * room <= 1e-4 * (1 + size), v.name


def test_the_robust_models_optimum_is_one_of_its_plain_copy():
    best = optimum(model := pg.models.robust(NET, METERS), "least_squares")
    plain = plain_copy(model)
    assert pyo.value(plain.objective) == pytest.approx(best, rel=1e-9)
    assert optimum(plain, "cyipopt_direct") == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("name", ["opf", "sced", "rpd", "dc_opf"])
def test_freeing_all_outputs_keeps_their_limits(name):
    model = getattr(pg.models, name)(edited(NET, "gen", 2, [1, 8, 9], 15))
    model.pg.fix()
    model.pg.unfix()
    assert model.pg[3].bounds == pytest.approx((0.15, 0.15))


def test_variables_that_nothing_active_holds_are_left_alone():
    model = pyo.ConcreteModel()
    model.x = pg.solvers.ArrayVar("abc", value=7, lower=[0, 0, 9], upper=[9, 9, 8])
    model.rows = pg.solvers.ArrayConstraint([1, 2], [model.x], np.eye(3)[:2], lower=1)
    model.objective = pg.solvers.ArrayObjective([model.x], [1, 0, 0])
    model.rows[2].deactivate()
    model.x["b"].domain = pyo.Integers
    assert optimum(model) == pytest.approx(1)
    assert [(v.value, v.stale) for v in model.x.values()][1:] == [(7, True), (7, True)]


def test_fixing_can_make_a_model_linear():
    model = pg.models.dc_opf(NET)
    best = optimum(model)
    model.pg.fix()
    assert optimum(model, "pdipa") == pytest.approx(best)


def test_two_models_as_blocks_of_one():
    outer = pyo.ConcreteModel()
    outer.hour = pyo.Block([1, 2], rule=lambda _, k: pg.models.opf(NET))
    for block in outer.hour.values():
        block.objective.deactivate()
    outer.objective = pyo.Objective(expr=sum(b.objective for b in outer.hour.values()))
    outer.balances = pyo.Reference(outer.hour[:].p_balance[:])
    assert optimum(outer) == pytest.approx(2 * optimum(pg.models.opf(NET)))


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("factor", "constant"), [(1e-12, 0), (1e-6, 1), (1e9, 0), (1, -1e12)])
def test_the_objectives_scale_and_constant_move_nothing(name, factor, constant):
    model = getattr(pg.models, name)(*MODELS[name])
    best, model = optimum(model.clone()), model
    model.objective.deactivate()
    goal = model.objective
    model.own = pyo.Objective(expr=factor * goal + constant, sense=goal.sense)
    assert optimum(model) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("solver", ["pc_pdipa", "cyipopt_direct", "least_squares"])
@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_a_scale_hidden_inside_a_term(solver, factor):
    model = pyo.ConcreteModel()
    model.x, model.z = pyo.Var(initialize=0), pyo.Var(initialize=1e9)
    model.z.fix()
    model.objective = pyo.Objective(expr=(factor * (pyo.exp(model.x) - 2)) ** 2 + model.z)
    optimum(model, solver)
    assert model.x.value == pytest.approx(np.log(2), abs=1e-6)


@pytest.mark.parametrize("name", ["rpd_lp", "sced_lp", "wlav_lp"])
def test_linearisations_hold_no_round_off(case14, name):
    given = (case14, pg.simulate(case14, noise=0)) if name == "wlav_lp" else (case14,)
    model = getattr(pg.models, name)(*given, at=pg.power_flow(case14))
    rows = model.component_data_objects(pyo.Constraint)
    assert min(abs(term.args[0]) for row in rows for term in row.body.args) > 1e-13
