"""The program that runs OpenDSS and writes out its circuit. It imports nothing of the package.

It has a process of its own, because OpenDSS crashes on some faulty models, and moves its
process to another folder. It answers in lines of JSON: first with OpenDSS's names, then with the
number of each command that it begins, and last with an error or the circuit.
"""

import json
import os
import sys
from contextlib import suppress
from typing import Any

PASSIVE = ("line", "transformer", "autotrans", "capacitor", "reactor", "fault")
DEVICES = ("load", "generator", "pvsystem", "storage")
_OTHERS = ("vsource", "isource", "indmach012", "upfc", "vccs", "vsconverter")
_TOO_MANY_CONTROL_STEPS = 485
_ADMITTANCE, _POSITIVE_SEQUENCE = 2, 1  # of Set LoadModel, and of Set CktModel
_KM = (1.0, 1.609344, 0.3048, 1.0, 1e-3, 3.048e-4, 2.54e-5, 1e-5, 1e-6)  # by OpenDSS's unit codes


def _names(dss: Any) -> dict[str, Any]:
    own, properties = dss.Executive, {}
    dss.Text.Command("new circuit.probe")
    for kind in map(str.lower, dss.Basic.Classes()):
        if not kind.startswith(("gic", "dynamicexp")):
            with suppress(dss.DSSException):  # a control objects to having no element
                dss.Text.Command(f"new {kind}.probe")
            properties[kind] = [name.lower() for name in dss.Element.AllPropertyNames()]
    dss.Text.Command("clear")
    return {
        "commands": [own.Command(k + 1).lower() for k in range(own.NumCommands())],
        "options": [own.Option(k + 1).lower() for k in range(own.NumOptions())],
        "properties": properties,
    }


def _run(dss: Any, command: str) -> bool:
    """False if the controls did not come to rest."""
    try:
        dss.Text.Command(command)
    except dss.DSSException as error:
        if error.args[0] != _TOO_MANY_CONTROL_STEPS:
            raise
        dss.Solution.Converged(True)
        dss.Text.Command("set controlmode=off")
        return False
    return True


def _solve(dss: Any) -> dict[str, Any]:
    """As the file asks, with room to finish; then closely, with the controls where they stopped."""
    solution = dss.Solution
    solution.MaxIterations(max(solution.MaxIterations(), 200))
    solution.MaxControlIterations(max(solution.MaxControlIterations(), 200))
    at_rest = _run(dss, "solve")
    is_solved = solution.Converged()
    for command in ("set controlmode=off tolerance=1e-10", "buildy", "solve"):
        dss.Text.Command(command)
    return {"at_rest": at_rest, "solved": is_solved, "exact": solution.Converged()}


def _element(dss: Any, name: str, kind: str) -> dict[str, Any]:
    own = dss.CktElement
    found = {
        "name": name,
        "buses": [bus.partition(".")[0].lower() for bus in own.BusNames()],
        "nodes": own.NodeOrder(),
        "phases": own.NumPhases(),
        "y": own.YPrim(),
    }
    if kind == "autotrans":  # its series winding ends at the other terminal's bus
        order, width = dss.Circuit.YNodeOrder(), own.NumConductors()
        found["at"] = [
            order[node - 1].rpartition(".")[0].lower() if node else found["buses"][k // width]
            for k, node in enumerate(own.NodeRef())
        ]
    if kind not in PASSIVE:
        found["currents"] = own.Currents()
    else:
        found["amperes"] = max(own.NormalAmps(), 0.0)  # a wire with no rating has -1
        found["on"] = not any(own.IsOpen(k + 1, 0) for k in range(own.NumTerminals()))
    if kind in DEVICES:
        found |= {key: dss.Properties.Value(key) for key in ("conn", "model")}
        found |= {key: float(dss.Properties.Value(key)) for key in ("kv", "vminpu", "vmaxpu")}
    short = name.partition(".")[2]
    if kind == "load":
        if dss.Solution.LoadModel() == _ADMITTANCE:
            found["model"] = "2"
        (load := dss.Loads).Name(short)
        found |= {"kvar": load.kvar(), "cvr": [load.CVRwatts(), load.CVRvars()]}
        found |= {"zipv": load.ZipV(), "vlowpu": float(dss.Properties.Value("vlowpu"))}
    elif kind == "line":
        dss.Lines.Name(short)
        unit = dss.Lines.Units()
        found["switch"], length = dss.Lines.IsSwitch(), dss.Lines.Length()
        if not unit and (code := dss.Lines.LineCode()):
            dss.LineCodes.Name(code)
            unit = dss.LineCodes.Units()
        found["km"] = length * _KM[unit]
    elif kind == "capacitor":
        dss.Capacitors.Name(short)
        found["on"] = found["on"] and any(dss.Capacitors.States())
    elif kind == "transformer":
        (own := dss.Transformers).Name(short)
        found["windings"] = []
        for winding in range(own.NumWindings()):
            own.Wdg(winding + 1)
            found["windings"].append(
                [own.kV(), own.Tap(), own.MinTap(), own.MaxTap(), own.NumTaps()]
            )
    return found


def _circuit(dss: Any) -> dict[str, Any]:
    circuit, found = dss.Circuit, _solve(dss)
    found |= {"name": circuit.Name(), "nodes": circuit.AllNodeNames()}
    found |= {"volts": circuit.AllBusVolts(), "buses": {}, "regulated": {}}
    found["band"] = [dss.Settings.NormVminpu(), dss.Settings.NormVmaxpu()]
    found["is_one_phase"] = dss.Settings.CktModel() == _POSITIVE_SEQUENCE
    for k, bus in enumerate(circuit.AllBusNames()):
        circuit.SetActiveBusi(k)
        found["buses"][bus] = dss.Bus.kVBase()
    elements, idle = [], []
    for name in circuit.AllElementNames():
        kind, _, short = name.lower().partition(".")
        circuit.SetActiveElement(name)
        if kind == "regcontrol":
            dss.RegControls.Name(short)
            found["regulated"][dss.RegControls.Transformer().lower()] = dss.RegControls.TapWinding()
        elif kind in (*PASSIVE, *DEVICES, *_OTHERS) and dss.CktElement.Enabled():
            elements.append(_element(dss, name, kind))
        elif kind in ("line", "capacitor"):
            buses = {bus.partition(".")[0].lower() for bus in dss.CktElement.BusNames()}
            idle += [name] * (buses <= found["buses"].keys())
    dss.Vsources.First()
    found["source_kv"] = dss.Vsources.BasekV()
    return found | {"elements": elements + _closed(dss, elements, idle)}


def _closed(dss: Any, elements: list[dict[str, Any]], disabled: list[str]) -> list[dict[str, Any]]:
    """Notes what each open element is once it is closed, and returns the disabled ones."""
    opened = {each["name"]: each for each in elements if not each.get("on", True)}
    if not (opened or disabled):
        return []
    for name in (*opened, *disabled):
        dss.Circuit.SetActiveElement(name)
        dss.CktElement.Enabled(True)
        for terminal in range(dss.CktElement.NumTerminals()):
            dss.CktElement.Close(terminal + 1, 0)
        if name.lower().startswith("capacitor."):
            dss.Capacitors.Name(name.partition(".")[2])
            dss.Capacitors.Close()
    try:
        dss.Text.Command("makebuslist")
        dss.Solution.BuildYMatrix(2, True)
    except dss.DSSException:  # an element may be disabled because it is faulty
        return []
    more = []
    for name in (*opened, *disabled):
        dss.Circuit.SetActiveElement(name)
        now = _element(dss, name, name.lower().partition(".")[0])
        if name in opened:
            opened[name]["closed_y"] = now["y"]
        else:
            more.append(now | {"on": False, "y": [0.0] * len(now["y"]), "closed_y": now["y"]})
    return more


def main() -> None:
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # for whatever OpenDSS prints

    def say(answer: Any) -> None:
        print(json.dumps(answer, default=lambda array: array.tolist()), file=answers, flush=True)

    sys.path.append(sys.argv[1])
    sys.modules["pandas"] = None  # type: ignore[assignment]  # it would double the time to start
    from opendssdirect import dss

    for switch in ("AllowChangeDir", "AllowDOScmd", "AllowEditor", "AllowForms"):
        getattr(dss.Basic, switch)(False)
    say(_names(dss))
    commands, at_rest = json.loads(sys.stdin.read()), True
    try:
        for number, command in enumerate(commands):
            say(number)
            at_rest &= _run(dss, command)
        say(len(commands))
        found = _circuit(dss)
        say(found | {"at_rest": at_rest and found["at_rest"]})
    except dss.DSSException as error:
        say({"error": error.args[1]})


if __name__ == "__main__":
    main()
