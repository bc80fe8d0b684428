"""Pyomo expressions as sums of columns and nonlinear terms, in time proportional to their size.

Each node is read once, however often it is shared. An argument that would make a term large gets
an auxiliary variable of its own, with a negative column number and a row that defines it.
"""

import operator
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from pyomo.common.numeric_types import native_numeric_types, native_types
from pyomo.contrib.solver.common.util import IncompatibleModelError
from pyomo.core import value
from pyomo.core.base.external import _PythonCallbackFunctionID
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression
from pyomo.core.expr import numeric_expr as nodes

from .._calculus.jets import FUNCTIONS
from .shapes import Choice, External, Tree
from .varying import Number, Tape

# A term's second derivatives cost the square of its variables, and sharing can double its nodes.
_MOST_COLUMNS, _MOST_NODES, _MOST_USES = 16, 200, 2


class Form:
    """constant + the sum of `parts`, which maps columns and trees to their coefficients."""

    __slots__ = ("argument", "constant", "parts")

    def __init__(self, constant: Number, parts: dict[Any, Number]) -> None:
        self.constant, self.parts = constant, parts
        self.argument: Any = None  # as which it enters a term

    def times(self, factor: Number) -> "Form":
        constant = 0.0 if self.constant == 0.0 else self.constant * factor
        return Form(constant, {key: weight * factor for key, weight in self.parts.items()})


class Reader:
    """`column` numbers a Pyomo variable. `definitions` has the form of each auxiliary one."""

    def __init__(self, column: Callable[[Any], int]) -> None:
        self.column, self.tape = column, Tape()
        self.definitions: list[Form] = []
        # The node is kept so that its id stays its own.
        self._forms: dict[int, tuple[Form, Any]] = {}
        self._reached: set[int] = set()
        self._uses = Counter[int]()
        self._named: list[tuple[Any, Any]] = []
        self._variables: dict[int, tuple[Any, bool]] = {}

    def read(self, root: Any, owner: Any) -> Form:
        """`owner` is named in errors."""
        forms, pending = self._forms, [root] * _is_inner(root)
        while pending:
            if id(node := pending[-1]) in forms:
                pending.pop()
                continue
            children = _children(node)
            if unread := [c for c in children if _is_inner(c) and id(c) not in forms]:
                pending += unread
                continue
            forms[id(node)] = self._combined(node, [*map(self._form, children)], owner), node
        form = self._form(root)
        if self.definitions:
            self._reached.update(_auxiliaries(form))
        return form

    def drop_unreached(self, kept: Iterable[int]) -> None:
        """Empty the definitions of switched-off terms, whose domain must not bind the model."""
        self._reached.update(kept)
        for k in reversed(range(len(self.definitions))):
            if -1 - k in self._reached:
                self._reached.update(_auxiliaries(self.definitions[k]))
            else:
                self.definitions[k] = Form(0.0, {})

    def number(self, node: Any) -> Number:
        return float(node) if node.__class__ in native_types else self.tape.of(node)

    def forget_nodes(self) -> None:
        self._forms.clear()

    def is_current(self) -> bool:
        """Whether all that was read still stands, once its numbers are brought up to date."""
        return (
            all(named.arg(0) is content for named, content in self._named)
            and all(variable.fixed == fixed for variable, fixed in self._variables.values())
            and self.tape.replay()
        )

    def lifted(self, form: Form) -> int:
        """The column of an auxiliary variable, which stands for the form from now on."""
        if not (isinstance(form.argument, int) and form.argument < 0):
            self.definitions.append(Form(form.constant, form.parts))
            form.argument = -len(self.definitions)
            form.constant, form.parts = 0.0, {form.argument: 1.0}
        return form.argument

    def _form(self, node: Any) -> Form:
        if node.__class__ in native_types:
            return Form(float(node), {})
        if _is_inner(node):
            form = self._forms[id(node)][0]
            if len(form.parts) > _MOST_COLUMNS:
                self._uses[id(node)] += 1
                # Copies of a long nonlinear sum would cost its length in every row that holds it.
                if self._uses[id(node)] > _MOST_USES and Tree in map(type, form.parts):
                    self.lifted(form)
            return form
        if node.is_variable_type():
            self._variables[id(node)] = node, node.fixed
            if not node.fixed:
                return Form(0.0, {self.column(node): 1.0})
        return Form(self.tape.of(node), {})

    def _combined(self, node: Any, forms: list[Form], owner: Any) -> Form:
        if isinstance(node, nodes.SumExpression):
            return _sum(forms)
        if isinstance(node, nodes.ProductExpression):
            return self._product(*forms)
        if isinstance(node, nodes.NegationExpression):
            return forms[0].times(-1.0)
        if node.is_named_expression_type():
            self._named.append((node, node.arg(0)))
            return forms[0]
        if isinstance(node, nodes.Expr_ifExpression):
            return self._chosen(Choice(_relations(node.arg(0))), forms)
        operation: Any = node.getname()
        evaluate = node._apply_operation
        if isinstance(node, nodes.ExternalFunctionExpression):
            operation = External(
                node._fcn, tuple(None if _is_number(a) else value(a) for a in node.args)
            )
            evaluate = lambda numbers: node._fcn.evaluate(operation.filled(numbers))  # noqa: E731
        if not (isinstance(node, nodes.DivisionExpression) and not forms[1].parts):
            forms = [*map(self._without_zeros, forms)]
        if not any(form.parts for form in forms):
            constants = (form.constant for form in forms)
            return Form(self.tape.apply(lambda *numbers: evaluate(numbers), *constants), {})
        if isinstance(node, nodes.DivisionExpression):
            if not forms[1].parts:
                return forms[0].times(self.tape.apply(operator.truediv, 1.0, forms[1].constant))
            operation = "division"
        elif isinstance(node, nodes.PowExpression):
            operation, power = "power", None if forms[1].parts else float(forms[1].constant)
            if power in (0, 1, 2):
                self.tape.settled(forms[1].constant)
                return (
                    self._product(forms[0], forms[0])
                    if power == 2
                    else forms[0]
                    if power
                    else Form(1.0, {})
                )
        elif not (isinstance(operation, External) or operation in (*FUNCTIONS, "abs")):
            raise IncompatibleModelError(
                f"'{owner.name}' uses '{operation}', which has no derivative to follow."
            )
        return self._term(operation, forms)

    def _product(self, a: Form, b: Form) -> Form:
        if a.parts and b.parts:
            a, b = self._without_zeros(a), self._without_zeros(b)
        if not (a.parts and b.parts):
            form, factor = (a, b.constant) if a.parts else (b, a.constant)
            is_linear = all(key.__class__ is int and key >= 0 for key in form.parts)
            return (
                form.times(factor) if is_linear or not self.tape.is_zero(factor) else Form(0.0, {})
            )
        (weight, a), (other, b) = _factored(a), _factored(b)
        if a is b or (a.constant == b.constant and a.parts == b.parts):
            return Form(0.0, {Tree("square", self._argument(a), base=a): weight * other})
        return self._term("product", [a, b], weight * other)

    def _chosen(self, choice: Choice, forms: list[Form]) -> Form:
        *chain, then, otherwise = forms
        if any(form.parts for form in chain):
            # Part by part, since an auxiliary variable's row would hold on both branches.
            none = Form(0.0, {})
            pairs = [(Form(then.constant, {}), Form(otherwise.constant, {}))]
            pairs += [(Form(0.0, {key: weight}), none) for key, weight in then.parts.items()]
            pairs += [(none, Form(0.0, {key: weight})) for key, weight in otherwise.parts.items()]
            return _sum([self._term(choice, [*chain, *pair]) for pair in pairs])
        holds = self.tape.apply(choice.holds, *(form.constant for form in chain))
        return then if self.tape.settled(holds) else otherwise

    def _without_zeros(self, form: Form) -> Form:
        """For a function's argument: the slope of sqrt(0 * x) would be 0 times infinity."""
        form.parts = {k: w for k, w in form.parts.items() if not self.tape.is_zero(w)}
        return form

    def _term(self, operation: Any, forms: list[Form], weight: Number = 1.0) -> Form:
        return Form(0.0, {Tree(operation, *map(self._argument, forms)): weight})

    def _argument(self, form: Form) -> Any:
        if not form.parts:
            return form.constant
        if form.argument is None:
            items = [k if w == 1.0 else Tree("product", k, w) for k, w in form.parts.items()]
            items += [] if form.constant == 0.0 else [form.constant]
            tree = items[0] if len(items) == 1 else Tree("sum", *items)
            if isinstance(tree, Tree) and (
                len(tree.columns) > _MOST_COLUMNS or tree.size > _MOST_NODES
            ):
                return self.lifted(form)
            form.argument = tree
        return form.argument


def _sum(forms: list[Form]) -> Form:
    total = Form(0.0, {})
    for form in forms:
        total.constant = total.constant + form.constant
        for key, weight in form.parts.items():
            total.parts[key] = total.parts[key] + weight if key in total.parts else weight
    return total


def _auxiliaries(form: Form) -> Iterator[int]:
    for key in form.parts:
        yield from (c for c in (key.columns if isinstance(key, Tree) else (key,)) if c < 0)


def _factored(form: Form) -> tuple[Number, Form]:
    """A lone part's coefficient taken out, so that more terms share a shape."""
    if len(form.parts) > 1 or form.constant != 0.0:
        return 1.0, form
    ((key, weight),) = form.parts.items()
    return weight, form if weight == 1.0 else Form(0.0, {key: 1.0})


def _is_inner(node: Any) -> bool:
    return (
        node.__class__ not in native_types
        and node.is_expression_type()
        and node.is_potentially_variable()
    )


def _is_number(argument: Any) -> bool:
    if argument.__class__ in native_types:
        return argument.__class__ in native_numeric_types
    return argument.is_numeric_type() and not isinstance(argument, _PythonCallbackFunctionID)


def _children(node: Any) -> Sequence[Any]:
    if isinstance(node, nodes.Expr_ifExpression):
        test = node.arg(0)
        is_relation = isinstance(test, EqualityExpression | InequalityExpression | RangedExpression)
        return (*(test.args if is_relation else (test, 0.0)), *node.args[1:])
    if isinstance(node, nodes.ExternalFunctionExpression):
        return [argument for argument in node.args if _is_number(argument)]
    if node.is_named_expression_type() and node.arg(0) is None:
        raise IncompatibleModelError(f"Expression '{node.name}' has no value.")
    return node.args


def _relations(test: Any) -> tuple[Callable[[Any, Any], Any], ...]:
    if isinstance(test, InequalityExpression | RangedExpression):
        strict = test.strict if isinstance(test, RangedExpression) else [test.strict]
        return tuple(operator.lt if is_strict else operator.le for is_strict in strict)
    return (operator.eq if isinstance(test, EqualityExpression) else operator.ne,)
