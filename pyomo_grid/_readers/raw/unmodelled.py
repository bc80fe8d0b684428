"""What a RAW file holds that enters no calculation here, though it would in PSS/E."""

from collections import defaultdict
from collections.abc import Iterator

from .layouts import unmodelled_of
from .records import Record, Sections

_MEANINGS = {
    "EVHI": "emergency voltage limit",
    "EVLO": "emergency voltage limit",
    "GTAP": "step-up ratio",
    "NREG": "regulated node",
    "NOD": "regulated node",
    "ZCOD": "correction of bus-to-bus impedances",
    "CR": "line-drop compensation",
    "CX": "line-drop compensation",
    "VCMOD": "mode switch voltage",
    "TMX": "converter's tap range",
    "TMN": "converter's tap range",
    "IC": "firing angle's measuring bus",
    "IF": "converter's AC transformer",
    "XCAP": "commutating capacitor",
    "IMAX": "current rating",
    "ADJM": "order of switching",
    "RMPCT": "reactive share",
    **dict.fromkeys(("RATE1", "RATE2", "RATE3"), "rating"),
}
# Fields that choose a control, and the choices that do not act.
_CONTROLS = {
    "winding": ("COD", {4: "DC-line", 5: "asymmetric real-flow"}),
    "switched shunt": (
        "MODSW",
        {3: "plant's Mvar", 4: "converter's Mvar", 5: "other shunt's", 6: "FACTS device's Mvar"},
    ),
}


def unmodelled(raw: Sections) -> dict[str, list[str]]:
    """For each such thing, the records that have it."""
    found: dict[str, list[str]] = defaultdict(list)
    for section, records in raw.sections.items():
        for record in records:
            if "MDC" in record.places and not record.whole("MDC", 1):
                continue
            for line in (record, *record.more):
                for what in _of_line(line, raw.version):
                    labels, label = found[f"{what} of {section}"], _label(record)
                    labels += [label] * (labels[-1:] != [label])
    return found | _whole_devices(raw.sections)


def _of_line(line: Record, version: int) -> Iterator[str]:
    for name, default in unmodelled_of(line.kind, version).items():
        # Some writers put 0 for any default.
        if not line.text(name) or line.number(name) in (default, 0):
            continue
        if name[:2] != "EV" or line.number(name) != line.number(f"N{name[1:]}"):
            yield f"the {_MEANINGS[name]} ({name})"
    if line.kind in _CONTROLS:
        name, idle = _CONTROLS[line.kind]
        if (code := line.whole(name)) in idle:
            yield f"the {idle[code]} control ({name} {code})"


def _label(record: Record) -> str:
    if record.kind in ("two-terminal DC", "VSC DC", "FACTS", "substation"):
        return record.text("NAME")
    cells = (record.text(name) for name in ("I", "J", "K", "CKT", "ID"))
    return "-".join(cell for cell in cells if cell not in ("", "0"))


def _whole_devices(sections: dict[str, list[Record]]) -> dict[str, list[str]]:
    def most(line: Record) -> float:
        ends = (end for end in line.more if end.kind == "terminal")
        return max((abs(end.number("SETVL")) for end in ends), default=0.0)

    return {
        "multi-terminal DC line": [
            f"{record.text('NAME')} (set up to {most(record):g})"
            for record in sections["multi-terminal DC"]
            if record.whole("MDC")
        ],
        "induction machine at bus": [
            f"{record.text('I')} ({record.number('PSET'):g} MW)"
            for record in sections["induction machine"]
            if record.is_on
        ],
        "GNE device": [
            r.text(0)
            for r in sections["GNE"]
            if r.cells[0][:1] in ("'", '"') and r.cells[2:3] and r.cells[2].isdigit()
        ],
        "the adjustment data of transformer": [_label(r) for r in sections["adjustment"]],
    }
