"""A package uses only those private attributes of another that the architecture page declares."""

import ast
import re
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGE = "docs/architecture.md"


def packages():
    """Each module's package, its path and its tree."""
    for top in ("pyomo_grid", "models", "solvers"):
        for path in (ROOT / top).rglob("*.py"):
            parts = path.relative_to(ROOT).parts
            if top != "pyomo_grid" or parts[1] not in ("models", "solvers"):
                tree = ast.parse(path.read_text(encoding="utf-8"))
                yield parts[top == "pyomo_grid"], "/".join(parts), tree


def is_own(node):
    return isinstance(node.value, ast.Name) and node.value.id in ("self", "cls")


def defined_in(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and is_own(node):
            yield node.attr
        for member in node.body if isinstance(node, ast.ClassDef) else ():
            if isinstance(member, ast.FunctionDef):
                yield member.name
            elif isinstance(member, ast.Assign | ast.AnnAssign):
                stored = (n for n in ast.walk(member) if isinstance(n, ast.Name))
                yield from (n.id for n in stored if isinstance(n.ctx, ast.Store))


def crossings(modules):
    """For each private name that only other packages define, where it is used."""
    owners, found = defaultdict(set), defaultdict(list)
    for package, _, tree in modules:
        for name in defined_in(tree):
            owners[name].add(package)
    for package, path, tree in modules:
        for node in ast.walk(tree):
            is_private = isinstance(node, ast.Attribute) and re.match("_[^_]", node.attr)
            is_foreign = is_private and owners[node.attr] and package not in owners[node.attr]
            # The solvers import nothing else of ours, and lean on Pyomo's private names.
            if is_foreign and not is_own(node) and package != "solvers":
                found[node.attr].append(f"{path}:{node.lineno}")
    return found, {name for name, own in owners.items() if own}


def test_private_attributes_cross_packages_only_if_declared():
    section = (ROOT / PAGE).read_text(encoding="utf-8").split("## The internal interface")[1]
    cells = re.findall(r"^\|[^|]*\|([^|]*)\|", section.split("\n## ")[0], re.MULTILINE)
    declared = set(re.findall(r"`(_\w+)", " ".join(cells)))
    found, known = crossings(list(packages()))
    undeclared = [
        f"{name} at {places[0]}" for name, places in found.items() if name not in declared
    ]
    assert not undeclared, (
        f"private to another package: {'; '.join(undeclared)}. Use a public name, or declare this "
        f'one: add a row "| Class | `_name` | What it is |" to "The internal interface" in {PAGE}'
    )
    assert declared <= known, f"{PAGE} declares {sorted(declared - known)}, which nothing has"


def test_a_crossing_is_found():
    texts = {"a": "class A:\n def _own(self): ...\nA()._own()", "b": "x._own(); x._theirs"}
    found, _ = crossings([(name, name, ast.parse(text)) for name, text in texts.items()])
    assert found == {"_own": ["b:1"]}
