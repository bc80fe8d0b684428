"""Pyomo models of estimation and dispatch, in per unit and radians."""

from ._ac import opf, rpd, sced
from ._ac_lp import rpd_lp, sced_lp
from ._dc import dc_opf
from ._estimation import robust, wlav, wls
from ._placement import phasor_placement
from ._schedule.api import schedule
from ._wlav_lp import wlav_lp

__all__ = [
    "dc_opf",
    "opf",
    "phasor_placement",
    "robust",
    "rpd",
    "rpd_lp",
    "sced",
    "sced_lp",
    "schedule",
    "wlav",
    "wlav_lp",
    "wls",
]
