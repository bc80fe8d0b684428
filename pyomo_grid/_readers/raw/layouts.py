"""Every field of RAW's records, in each version, and what becomes of it, as in `ledger`."""

from functools import cache

from ..ledger import defaults_in, names_in

_RATES = "RATE1 RATE2 RATE3"
_TWELVE = _RATES + "".join(f" ~RATE{k}" for k in range(4, 13))
_OWNERS = " ".join(f"~O{k} ~F{k}" for k in range(1, 5))
_MACHINE = "MBASE ~ZR ~ZX RT XT GTAP=1 STAT RMPCT PT PB"
_ENDS = "GI BI GJ BJ STAT"
_BAND = "RMA RMI VMA VMI NTP TAB CR=0 CX=0 ~CNXA"
_BRIDGE = "I NB ~ANMX ANMN RC XC EBAS TR TAP TMX=1.5 TMN=0.51 ~STP IC=0"
_CONVERTER = "I TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS SMAX IMAX=0 ~PWF MAXQ MINQ VSREG"
# Those with a tilde belong to a series device, which is named whole.
_FACTS = (
    "NAME I J MODE PDES ~QDES VSET SHMX ~TRMX ~VTMN ~VTMX ~VSMX ~IMX ~LINX RMPCT ~OWNER ~SET1 "
    "~SET2 ~VSREF VSREG"
)
# For each kind of line, its fields from each version on.
FIELDS: dict[str, dict[int, str]] = {
    "header": {23: "~IC SBASE REV XFRRAT NXFRAT ~BASFRQ"},
    "bus": {
        23: "I IDE PL QL GL BL AREA VM VA NAME BASKV ZONE",
        29: "I NAME BASKV IDE GL BL AREA ZONE VM VA ~OWNER",
        31: "I NAME BASKV IDE AREA ZONE ~OWNER VM VA NVHI NVLO EVHI=1.1 EVLO=0.9",
    },
    "load": {
        29: "I ID STAT ~AREA ~ZONE PL QL IP IQ YP YQ ~OWNER ~SCALE ~INTRPT DGENP DGENQ DGENF ~TYPE"
    },
    "fixed shunt": {31: "I ID STAT GL BL"},
    "generator": {
        23: f"I ID PG QG QT QB VS IREG {_MACHINE} {_OWNERS} WMOD WPF NREG=0",
        35: f"I ID PG QG QT QB VS IREG NREG=0 {_MACHINE} ~BASLOD {_OWNERS} WMOD WPF",
    },
    "branch": {
        23: f"I J CKT R X B {_RATES} RATIO ANGLE {_ENDS}",
        29: f"I J CKT R X B {_RATES} {_ENDS} ~LEN {_OWNERS}",
        31: f"I J CKT R X B {_RATES} {_ENDS} ~MET ~LEN {_OWNERS}",
        34: f"I J CKT R X B NAME {_TWELVE} {_ENDS} ~MET ~LEN {_OWNERS}",
    },
    "adjustment": {23: "I J CKT"},
    "switching device": {34: f"I J CKT X {_TWELVE} STAT ~NSTAT ~MET ~STYPE NAME"},
    "transformer": {29: f"I J K CKT CW CZ CM MAG1 MAG2 ~NMETR NAME STAT {_OWNERS} ~VECGRP ZCOD=0"},
    "impedances": {29: "R1 X1 SBASE1 R2 X2 SBASE2 R3 X3 SBASE3 VM VA"},
    "winding": {
        29: f"WINDV NOMV ANG {_RATES} COD CONT {_BAND}",
        34: f"WINDV NOMV ANG {_TWELVE} COD CONT {_BAND} NOD=0",
        35: f"WINDV NOMV ANG {_TWELVE} COD CONT NOD=0 {_BAND}",
    },
    "two-terminal DC": {
        23: "NAME MDC RDC SETVL VSCHD VCMOD=0 RCOMP ~DELTI ~METER ~DCVMIN ~CCCITMX ~CCCACC"
    },
    "bridge": {
        23: f"{_BRIDGE} IF=0 ~IT ~ID XCAP=0 ~ND",
        35: f"{_BRIDGE} ~ND IF=0 ~IT ~ID XCAP=0",
    },
    "VSC DC": {29: f"NAME MDC RDC {_OWNERS}"},
    "converter": {29: f"{_CONVERTER} RMPCT NREG=0", 35: f"{_CONVERTER} NREG=0 RMPCT"},
    "multi-terminal DC": {23: "NAME NCONV NDCBS NDCLN MDC"},
    "terminal": {23: "~I ~N ~ANGMX ~ANGMN ~RC ~XC ~EBAS ~TR ~TAP ~TPMX ~TPMN ~TSTP SETVL"},
    "FACTS": {23: f"{_FACTS} ~MNAME NREG=0", 35: f"{_FACTS} NREG=0 ~MNAME"},
    # Its blocks follow.
    "switched shunt": {
        23: "I MODSW VSWHI VSWLO SWREG BINIT",
        29: "I MODSW VSWHI VSWLO SWREG ~RMIDNT BINIT",
        30: "I MODSW VSWHI VSWLO SWREG RMPCT=100 ~RMIDNT BINIT",
        32: "I MODSW ADJM=0 STAT VSWHI VSWLO SWREG RMPCT=100 ~RMIDNT BINIT",
        35: "I ID MODSW ADJM=0 STAT VSWHI VSWLO SWREG NREG=0 RMPCT=100 ~RMIDNT BINIT",
    },
    "induction machine": {
        33: "I ~ID STAT ~SC ~DC ~AREA ~ZONE ~OWNER ~TC ~BC ~MBASE ~RATEKV ~PC PSET"
    },
    "substation": {34: "IS NAME LATITUDE LONGITUDE ~SRG"},
    "node": {34: "NI NAME I STAT VM VA"},
    "switch": {34: "NI NJ CKT NAME ~TYPE STAT ~NSTAT ~X RATE1=0 RATE2=0 RATE3=0"},
    "attachment": {34: "I NI TYPE"},
}
_LATER = "correction, multi-terminal DC, multi-section line, zone, transfer, owner, FACTS"
_DC = "area, two-terminal DC, VSC DC"
_FIRST = "bus, load, fixed shunt, generator, branch"
_LAST = f"transformer, {_DC}, {_LATER}, switched shunt, GNE"
_SECTIONS = {
    23: f"bus, generator, branch, adjustment, area, two-terminal DC, switched shunt, {_LATER}",
    29: f"bus, load, generator, branch, transformer, {_DC}, switched shunt, {_LATER}",
    31: f"{_FIRST}, {_LAST}",
    33: f"{_FIRST}, {_LAST}, induction machine",
    34: f"{_FIRST}, switching device, {_LAST}, induction machine, substation",
}


def _in_force(texts: dict[int, str], version: int) -> str:
    return next((text for since, text in reversed(texts.items()) if since <= version), "")


def sections_of(version: int) -> list[str]:
    return _in_force(_SECTIONS, version).split(", ")


@cache
def places_of(kind: str, version: int) -> dict[str, int]:
    names = names_in(_in_force(FIELDS.get(kind, {}), version))
    return {name: k for k, name in enumerate(names)}


@cache
def unmodelled_of(kind: str, version: int) -> dict[str, float]:
    """The fields that are not modelled, and their defaults."""
    return defaults_in(_in_force(FIELDS.get(kind, {}), version))
