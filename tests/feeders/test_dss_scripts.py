import os
import re
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st
from random_feeders import HEAD

import pyomo_grid as pg
from pyomo_grid._readers.opendss import allowed
from pyomo_grid._readers.opendss.tokens import words

dss = pytest.importorskip("opendssdirect").dss
CIRCUIT = HEAD.format(pu=1.0, conn="wye") + "new load.a bus1=b1 kv=12.47 kw=900\n"
END = "set voltagebases=[69 12.47]\ncalcv\nsolve\n"
HARMFUL = """
DOScmd touch "{here}/ran"
dos touch "{here}/ran"
export voltages "{here}/exported.csv"
EXPO y
show voltages
sh powers
save circuit dir="{here}/saved"
sa circuit
dump line.head
plot profile
fileedit "{here}/master.dss"
alignfile "{here}/master.dss"
distribute kw=1 file="{here}/distributed.dss"
rephase startline=line.head phasedesignation=1 scriptfilename="{here}/rephased.dss"
cvrtloadshapes
estimate
var @verb=export
@verb currents
"export" powers
set editor="{here}/editor" showexport=yes
set recorder=yes tracecontrol=yes querylog=yes log=yes
set datapath="{here}" casename=case
set dem=yes diverbose=yes overloadreport=yes
set reduceoption=default yes
new energymeter.m line.head 1 save
~ action=zonedump
m act=s
new monitor.m line.head 1 0 save
new loadshape.s npts=2 mult=[1 2] action=dblsave
loadshape.s.action=sngsave
a=d
batchedit loadshape..* act=d
new tshape.t npts=1 temp=[1] action=dblsave
new generator.g bus1=b1 kv=12.47 kw=0 debugt=yes
~ userm="{here}/library.so"
more d=0 "{here}/library.so"
new storage.s bus1=b1 kv=12.47 %idlingkw=0 dynadll="{here}/library.so"
solve mode=yearly number=2
set mode=harmonics
solve
closedi
cd "{here}"
"""


def test_a_script_runs_and_writes_nothing(tmp_path, monkeypatch):
    (model := tmp_path / "model").mkdir()
    (work := tmp_path / "work").mkdir()
    (model / "editor").write_text(f'#!/bin/sh\ntouch "{model}/edited"\n')
    (model / "editor").chmod(0o755)
    (model / "more.dss").write_text(HARMFUL.format(here=model))
    (model / "between.dss").write_text("comp more.dss")
    (model / "master.dss").write_text(CIRCUIT + END + "red between.dss")
    monkeypatch.chdir(work)
    monkeypatch.setenv("DSS_CAPI_ALLOW_DOSCMD", "1")
    before, left = sorted(tmp_path.rglob("*")), []

    # OpenDSS's own folder is removed afterwards, so look into it first.
    from pyomo_grid._readers.opendss import reader

    class Watched(reader.tempfile.TemporaryDirectory):
        def cleanup(self):
            left.extend(os.listdir(self.name))
            super().cleanup()

    monkeypatch.setattr(reader.tempfile, "TemporaryDirectory", Watched)
    with pytest.warns(pg.InputWarning, match=r"not run: doscmd \(more.dss, line 2\), export"):
        net = pg.read_case(model / "master.dss")
    assert sorted(tmp_path.rglob("*")) == before and not left and os.getcwd() == str(work)
    assert pg.power_flow(net).loads["p"].sum() == pytest.approx(0.9)


def test_the_lists_allow_nothing_that_writes_loads_or_runs():
    risky = "file|dll|user(model|data)|shaft|trace|path|editor|action|save|export|show|cmd|report"
    names = allowed.COMMANDS | allowed.OPTIONS | allowed.PROPERTIES
    assert {n for n in names if re.search(risky, n)} == {"phasevoltagereport"}  # needs its interval


@given(st.text("ab= ,\"'()[]{}!/\t1.", max_size=14))
def test_opendss_reads_a_rewritten_line_as_we_do(line):
    found = [word for word in words(line) if re.fullmatch(r"\w*", word.name)]
    dss.Parser.CmdString(" ".join(map(str, found)))
    theirs = [(dss.Parser.NextParam(), dss.Parser.StrValue()) for _ in range(len(found) + 1)]
    assert theirs == [*(word[:2] for word in found), ("", "")]


def test_files_from_windows(tmp_path):
    (tmp_path / "Shapes").mkdir()
    (tmp_path / "Shapes" / "Day.CSV").write_text("300\r\n500\r\n")
    loads = "! Caf\u00e9\r\nNew LoadShape.d npts=2 mult=(File=day.csv) useactual=yes\r\n"
    loads += "/* no\r\nload */\r\nNew object=Load.Z\u00fcrich 3, B1 12.47 (2 @half *) // kW\r\n\x1a"
    (tmp_path / "Shapes" / "Loads.DSS").write_bytes(loads.encode("latin-1"))
    master = CIRCUIT + "var @half=50\nRedirect .\\SHAPES\\loads.dss\nLoad.a.yearly=d\n"
    (tmp_path / "Master.txt").write_text(master + "BusCoords gone.csv\n", "utf-16")
    with pytest.warns(pg.InputWarning, match="has no voltage base") as caught:
        flow = pg.power_flow(pg.read_case(tmp_path / "Master.txt"))
    assert len(caught) == 1 and flow.nodes["vm"].between(0.98, 1).all()
    assert flow.loads["p"].to_dict() == pytest.approx({"Load.a": 0.5, "Load.z\u00fcrich": 0.1})


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("new line.x bus1=b1 bus2=b2 linecode=none", "OpenDSS stopped: .*none"),
        ("new line.x colour=red", "a line has no property 'colour'"),
        ("redirect gone.dss", "there is no file gone.dss"),
        ("redirect master.dss", "master.dss redirects to itself"),
        ("new transformer.t windings=0", "OpenDSS stopped"),  # it crashes
        ("hello", "OpenDSS has no command 'hello'"),
    ],
)
def test_bad_input_has_its_file_and_line(tmp_path, line, cause):
    (tmp_path / "master.dss").write_text(CIRCUIT + "redirect part.dss\n" + END)
    (tmp_path / "part.dss").write_text(f"! a remark\n{line}\n")
    with pytest.raises(pg.InputError, match=rf"part.dss, line 2: {cause}"):
        pg.read_case(tmp_path / "master.dss")


@pytest.mark.parametrize(
    ("line", "name", "text", "output"),
    [
        ("redirect MORE.dss", "more.dss", "load.a.kw=5\n", ("--report", "more.dss")),
        ("new loadshape.d npts=1 mult=(file=loads.csv)", "loads.csv", "1\n", ("--out", ".")),
        ("buscoords buses.csv", "buses.csv", "b1,0,0\n", ("--out", ".")),
    ],
)
def test_no_command_writes_over_a_part_of_the_model(tmp_path, line, name, text, output):
    (tmp_path / "master.dss").write_text(CIRCUIT + "redirect part.dss\n" + END)
    (tmp_path / "part.dss").write_text(line)
    (tmp_path / name).write_text(text)
    command = [sys.executable, "-m", "pyomo_grid", "flow", "master.dss", *output]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode and f"destroy this run's input {name}" in " ".join(done.stderr.split())
    assert (tmp_path / name).read_text() == text and len(os.listdir(tmp_path)) == 3


def test_a_program_may_write_over_what_it_has_read(tmp_path):
    (tmp_path / "master.dss").write_text(CIRCUIT + "buscoords old.html\n" + END)
    (report := tmp_path / "old.html").write_text("")
    pg.write_report(pg.power_flow(pg.read_case(tmp_path / "master.dss")), report)
    assert "Load.a" in report.read_text()


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    (tmp_path / "master.dss").write_text(CIRCUIT)
    monkeypatch.setitem(sys.modules, "opendssdirect", None)
    with pytest.raises(pg.InputError, match="needs the 'opendss' extra"):
        pg.read_case(tmp_path / "master.dss")
