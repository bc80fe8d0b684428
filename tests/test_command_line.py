import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import pyomo_grid as pg
from pyomo_grid._cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)

    def call(line, status=0):
        with pytest.raises(SystemExit) as ended:
            main(line.split())
        output = capfd.readouterr()
        assert ended.value.code == status, output
        return json.loads(output.out) if "--json" in line else output.out + output.err

    return call


def test_simulate_then_estimate(run):
    wrong = run("simulate case_ieee30 --bad 0.02 --seed 4 --out r.csv --json")["wrong"]
    assert (
        run("estimate case_ieee30 r.csv --json --log --out tables --report r.html")["bad"] == wrong
    )
    assert pd.read_csv("tables/measurements.csv").query("bad")["id"].tolist() == wrong
    assert list(pd.read_csv("tables/buses.csv"))[:3] == ["bus", "vm", "va"]
    assert wrong[0] in run("estimate case_ieee30 r.csv --solver highs")
    assert "failed" in run("estimate case_ieee30 r.csv --method wls")
    assert "Not solved: iteration limit" in run("estimate case_ieee30 r.csv -o max_iterations=1", 1)
    assert "is observable" in run("observe case_ieee30 r.csv")
    assert run("simulate case14").startswith("id,type")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("estimate case14 none.csv", "none.csv: no such file"),
        ("estimate none.m few.csv", "none.m: no such file"),
        ("estimate case14 broken.csv", "broken.csv, line 2: value '1x'"),
        ("estimate case14 few.csv", "too few readings"),
        ("estimate case14 few.csv --method x", "method must be"),
        ("dispatch case14 --solver x", "Unknown solver"),
        ("dispatch case14 -o x=1", "Unknown option"),
        ("dispatch case14 --solver highs -o presolve=maybe", "presolve"),
        ("dispatch case14 --out few.csv", "cannot be written"),
        ("solve few.csv", ".mps or .lp"),
        ("solve broken.mps", "HiGHS cannot read it"),
    ],
)
def test_bad_input_exits_with_2(run, line, message):
    Path("few.csv").write_text("type,bus,value,sigma\nvm,1,1,0.01\n")
    Path("broken.csv").write_text("type,bus,value,sigma\nvm,1,1x,0.01\n")
    Path("broken.mps").write_text("no model\n")
    assert message in run(line, 2)
    assert message in run(line + " --json", 2)["status"]


def test_the_other_commands(run):
    demo = run("demo")
    assert "Caught 14 of the 14" in demo
    assert "(branch 90)  status  closed     open" in demo
    assert "12 solved" in demo and demo.splitlines()[1].count("(sign)") == 3
    assert len(demo.splitlines()) < 24
    assert run("flow case14 --json")["losses_mw"] == pytest.approx(13.393272)
    assert run("generate case14 --buses 42 --seed 1 --out big.m --json")["buses"] == 42
    losses = run("dispatch big.m --problem sced+rpd --write-case plan.m --out t --json")[
        "objective"
    ]
    assert run("flow plan.m --json")["losses_mw"] == pytest.approx(losses)
    assert "split the network" in run("dispatch case14 --problem dc --contingencies all")
    assert "cannot be met" in run("dispatch case30", 1)
    for problem in ("wlav", "sced", "rpd", "dc"):
        assert run(f"compare case14 --problem {problem} --json")["converged"]
    Path("few.csv").write_text("type,bus,value,sigma\nvm,1,1,0.01\n")
    assert len(run("observe case14 few.csv --json", 1)["suggested"]) == 26

    Path("m.lp").write_text("max\n obj: 3 x + 2 y\nst\n c: x + y <= 4\nbounds\n x <= 3\nend\n")
    assert run("solve m.lp --json --out s")["objective"] == pytest.approx(11)
    assert pd.read_csv("s/rows.csv")["dual"].tolist() == pytest.approx([2])
    assert "agree" in run("compare m.lp --solvers pdipa,highs")
    Path("m.lp").write_text("max\n obj: x\nst\n c: x - y <= 4\nend\n")
    assert run("solve m.lp --json", 1)["status"] == "unbounded"


def test_a_series_on_processes_and_dask(run, case14):
    from distributed import LocalCluster

    frames = [pg.simulate(case14, seed=k).to_frame().assign(scan=f"={k}") for k in range(4)]
    pd.concat([*frames[:3], frames[3].head(2)]).to_csv("day.csv", index=False)
    assert "3 of 4 scans solved" in run("estimate case14 day.csv --out a --report a.html", 1)
    assert "3 of 4 scans solved" in Path("a.html").read_text(encoding="utf-8")
    run("estimate case14 day.csv --out b --jobs 2", 1)
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert (
            len(
                run(
                    f"estimate case14 day.csv --out c --json "
                    f"--scheduler {cluster.scheduler_address}",
                    1,
                )["scans"]
            )
            == 4
        )
    serial = pd.read_csv("a/buses.csv")
    assert serial["scan"].unique().tolist() == ["'=0", "'=1", "'=2"]
    for folder in "bc":
        pd.testing.assert_frame_equal(pd.read_csv(f"{folder}/buses.csv"), serial, atol=1e-5)


@pytest.mark.parametrize(
    "command",
    [[Path(sys.executable).with_name("pyomo-grid")], [sys.executable, "-m", "pyomo_grid"]],
)
def test_help_imports_neither_pyomo_nor_pandas(command):
    environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    done = subprocess.run(
        [*command, "--help"], capture_output=True, text=True, env=environment, check=True
    )
    modules = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "estimate" in done.stdout
    assert "typer" in modules
    assert not modules & {"pyomo", "pandas", "numpy"}


def test_progress_shows_on_a_terminal_only(monkeypatch, capsys):
    from pyomo_grid._progress import tracked

    monkeypatch.setenv("TERM", "xterm")
    for terminal in (False, True):
        monkeypatch.setattr(sys.stderr, "isatty", lambda terminal=terminal: terminal)
        assert list(tracked("ab", "Letters", 2)) == ["a", "b"]
        assert ("Letters" in capsys.readouterr().err) == terminal


def test_every_public_name_loads():
    assert all(getattr(pg, name) is not None for name in pg.__all__)
    assert not hasattr(pg, "nothing")


def test_summaries_name_the_equipment_and_its_units(run, case14):
    table = pg.simulate(case14, noise=0).to_frame()
    at = table.index[(table["type"] == "q_flow") & (table["branch"] == 4)][0]
    table.loc[at, "value"] += 30
    table.to_csv("r.csv", index=False)
    line = " ".join(run("estimate case14 r.csv").split("Bad readings:")[1].splitlines()[2].split())
    assert "Bus 2 HV - Bus 4 HV (branch 4) Bus 2 HV (bus 2) 28.45 -1.55 Mvar 37.5" in line


def test_out_writes_a_workbook_and_clears_only_its_own_earlier_tables(run, case14):
    from openpyxl import load_workbook

    texts = ["=1+1", "<r><t>x</t></r>", "http://a.example", "@a"]
    table = pg.simulate(case14, seed=1).to_frame()
    table.loc[:3, "id"] = texts
    table.to_csv("r.csv", index=False)
    run("estimate case14 r.csv --out t")
    book = load_workbook("t/tables.xlsx")
    assert {f"{name}.csv" for name in book.sheetnames} == {p.name for p in Path("t").glob("*.csv")}
    cells = [row[0] for row in book["measurements"].iter_rows(min_row=2, max_row=5)]
    assert [(c.value.strip(), c.data_type, c.hyperlink) for c in cells] == [
        (text, "s", None) for text in texts
    ]
    pd.testing.assert_frame_equal(
        pd.read_excel("t/tables.xlsx", "buses"), pd.read_csv("t/buses.csv")
    )

    Path("t/notes.csv").write_text("mine")
    run("dispatch case14 --out t")
    assert not Path("t/measurements.csv").exists()
    Path("t/limits.csv").write_text("edited")
    before = Path("t/buses.csv").read_bytes()
    run("flow none.m --out t", 2)
    assert Path("t/buses.csv").read_bytes() == before
    assert "limits.csv is not from this run" in run("outages case14 --branches 3 --out t")
    names = {p.name for p in Path("t").glob("[a-z]*")}
    assert names == {"outages.csv", "violations.csv", "tables.xlsx", "notes.csv", "limits.csv"}
    Path("m.lp").write_text("max\n obj: x\nst\n c: x - y <= 4\nend\n")
    run("solve m.lp --out t", 1)
    assert {p.name for p in Path("t").glob("[a-z]*")} == {"notes.csv", "limits.csv"}
