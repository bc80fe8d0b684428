import re
import shlex
import shutil
from dataclasses import fields
from pathlib import Path

import pytest

import pyomo_grid as pg
from pyomo_grid._cli import main
from pyomo_grid.solvers._algorithms import options

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs/examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in blocks(page, "python"):
        exec(compile(example, page.name, "exec"), names)
    assert names.keys() & {"model", "plan", "net"}


@pytest.mark.parametrize("page", ["command-line.md", "utility.md", "schedules.md"])
def test_command_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs/examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    for line in blocks(ROOT / "docs" / page, "console")[0].splitlines():
        with pytest.raises(SystemExit) as ended:
            main(shlex.split(line)[2:])
        assert ended.value.code == 0, line


def test_the_sample_readings_read(case14, tmp_path):
    (tmp_path / "scan.csv").write_text(blocks(ROOT / "docs/files.md", "text")[0])
    assert pg.read_measurements(tmp_path / "scan.csv", case14).ids.tolist() == ["v1", "p9", "f3"]


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(
            r"\]\(([\w/-]+\.md)#?([\w-]*)\)", page.read_text(encoding="utf-8")
        ):
            headings = re.findall(
                r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.M
            )
            assert anchor in ["", *(h.lower().replace(" ", "-") for h in headings)], target


def test_every_option_is_in_the_manual():
    page = (ROOT / "docs/solvers.md").read_text(encoding="utf-8")
    kinds = (
        options.PcPdipaOptions,
        options.PdipaOptions,
        options.LogBarrierOptions,
        options.LeastSquaresOptions,
        options.SimplexOptions,
    )
    names = [f.name for kind in kinds for f in fields(kind) if not f.name.startswith("_")]
    assert [name for name in names if f"`{name}`" not in page] == []


def test_the_reference_has_every_public_name_and_the_first_page_every_page():
    page = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    names = [name for module in (pg, pg.models, pg.solvers, pg.plots) for name in module.__all__]
    assert [name for name in names if not re.search(rf"[`.]{name}[`(]", page)] == []
    first = (ROOT / "docs/README.md").read_text(encoding="utf-8")
    assert [p.name for p in PAGES if p.name != "README.md" and f"({p.name}" not in first] == []
