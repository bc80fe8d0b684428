"""Runs that would overwrite their inputs, are stopped, or find a full disk or a damaged cache."""

import errno
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest

import pyomo_grid as pg
from helpers import EXAMPLES
from pyomo_grid._cli import main

COMMAND = [sys.executable, "-m", "pyomo_grid"]
EXPORT = "estimate valley.raw wide.csv --meters meters.csv"
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and links")


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def call(line, status):
        with pytest.raises(SystemExit) as ended:
            main(line.split())
        output = capfd.readouterr()
        assert ended.value.code == status, output
        return output.out + output.err

    return call


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@posix
@pytest.mark.parametrize(
    "line",
    [
        f"{EXPORT} --out .",
        f"{EXPORT} --out here",
        f"{EXPORT} --report soft.html",
        f"{EXPORT} --report hard.html",
        f"{EXPORT} --out new --report new/../valley.raw",
        "estimate grid.m old/measurements.csv --out old",
        "estimate grid.m buses.csv --out .",
        "estimate grid buses.csv --write-case grid.m",
        "observe grid.m old/measurements.csv --out old",
        "simulate grid.m --out grid.m",
        "generate grid.m --buses 28 --out grid.m",
        "dispatch grid.m --write-case ./grid.m",
        "flow grid.m --report grid.m",
        "outages grid.m --report grid.m",
        "compare grid.m --readings buses.csv --report buses.csv",
    ],
)
def test_no_command_touches_its_inputs(run, case14, line):
    pg.write_case(case14, "grid.m")
    pg.write_measurements(pg.simulate(case14, seed=0), "buses.csv")
    run("estimate grid.m buses.csv --out old", 0)
    Path("soft.html").symlink_to("wide.csv")
    Path("hard.html").hardlink_to("meters.csv")
    Path("here").symlink_to(".")
    before = contents()
    assert "would destroy this run's input" in run(line, 2)
    assert contents() == before and not Path("new").exists()


def test_two_outputs_cannot_share_a_name(run):
    assert "one name" in run("dispatch case14 --report a.m --write-case a.m", 2)
    assert "a file of --out" in run("flow case14 --out t --report t/buses.csv", 2)


def test_a_full_temporary_folder_is_one_line(run, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("tempfile.TemporaryFile", full)
    (line,) = run(EXPORT, 2).splitlines()
    assert "temporary folder" in line and "No space left" in line


@posix
def test_sigterm_leaves_no_worker_and_no_draft(run):
    wide = pd.read_csv("wide.csv", nrows=1)
    wide.iloc[[0] * 5000].assign(Timestamp=range(5000)).to_csv("wide.csv", index=False)
    with subprocess.Popen([*COMMAND, *EXPORT.split(), "--out", "day", "--jobs", "2"]) as job:
        while job.poll() is None and not list(Path().glob("day/.*.part")):
            time.sleep(0.05)
        workers = [
            p for p in psutil.Process(job.pid).children() if "spawn_main" in str(p.cmdline())
        ]
        job.terminate()
    assert job.returncode == 143 and len(workers) == 2
    assert not any(worker.is_running() for worker in workers) and not list(Path("day").iterdir())


def test_standard_input_is_answered_scan_by_scan(run):
    header, *rows = Path("wide.csv").read_text().splitlines(True)
    line = [*COMMAND, *EXPORT.replace("wide.csv", "-").split(), "--json"]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as job:
        job.stdin.write(header)
        for row in rows:
            print(row, end="", file=job.stdin, flush=True)
            answer = json.loads(job.stdout.readline())
            assert (answer["scan"], answer["bad"]) == (row[:19], ["HBR.RDG.P"])
        assert job.communicate()[0] == "" and job.returncode == 0


def test_a_damaged_cache_of_kernels_is_rebuilt(tmp_path):
    (tmp_path / "one.py").write_text(
        "from pyomo_grid.solvers.compiling import kernel\n"
        "twice = kernel(lambda x: 2 * x)\n"
        "print(twice(21), sum(twice.stats.cache_hits.values()))\n"
    )

    def answer():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        done = subprocess.run(
            [sys.executable, tmp_path / "one.py"], env=environment, capture_output=True, text=True
        )
        return done.stdout.split(), "is damaged" in done.stderr

    assert answer() == (["42", "0"], False)
    for suffix in ("nbi", "nbc"):
        next(tmp_path.rglob(f"*.{suffix}")).write_bytes(b"")
        assert answer() == (["42", "0"], True)
    assert answer() == (["42", "1"], False)


def test_every_thread_of_a_cluster_gets_work(monkeypatch):
    from distributed import Client

    from pyomo_grid._parallel import checked_executor, in_batches

    monkeypatch.setattr("os.cpu_count", lambda: 1)
    items = iter(range(100))
    options = {"protocol": "inproc://", "dashboard_address": None, "set_as_default": False}
    with Client(processes=False, n_workers=2, threads_per_worker=4, **options) as client:
        results = in_batches(checked_executor(client), lambda: list, items, 1, None)
        assert next(results) == 0 and next(items) >= 8
        results.close()


def test_too_many_buses_are_counted_before_any_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr("pyomo_grid._readers.raw.records.MAX_BUSES", 6)
    assert len(pg.read_case(EXAMPLES / "valley.raw").bus) == 6
    text = (EXAMPLES / "valley.raw").read_text().replace("106,'QUARRY", "107,'open\n106,'QUARRY")
    (tmp_path / "big.raw").write_text(text)
    with pytest.raises(pg.InputError, match="7 buses, over the limit of 6"):
        pg.read_case(tmp_path / "big.raw")


def test_observe_on_a_series_and_flow_with_dc_lines(run, case14):
    assert "observe takes one" in run("observe valley.raw export.csv --meters meters.csv", 2)
    line = [[1, 14, 1, 10, 9, 0, 0, 1.06, 1.03, 0, 50, -20, 20, -20, 20, 1, 0]]
    pg.write_case(case14.replace(extras={"dcline": line}), "dc.m")
    assert "--dc-lines" in run("flow dc.m", 0)
    wanted = pg.power_flow(pg.read_case("dc.m", dc_lines=True)).losses_mw
    assert json.loads(run("flow dc.m --dc-lines --json", 0))["losses_mw"] == pytest.approx(wanted)
    assert wanted != pytest.approx(pg.power_flow(case14).losses_mw)
    assert pg.contingency_analysis(case14, [3, 4]).status == "2 of 2 outages solved"
