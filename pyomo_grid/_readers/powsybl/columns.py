"""Every table, extension and column of pypowsybl, and what becomes of it, as in `ledger`.

Columns with a tilde are not even fetched. They are results, descriptions, deprecated names, and
what other columns say again.
"""

from ..ledger import idle

_PLACE = "voltage_level{0}_id bus{0}_id bus_breaker_bus{0}_id node{0} connected{0}"
_TERMINAL = f"name {_PLACE.format('')} p q ~i ~fictitious"
_END = f"{_PLACE} ~p{{0}} ~q{{0}} ~i{{0}} ~selected_limits_group_{{0}}"
_BRANCH = f"name ~fictitious {_END.format(1)} {_END.format(2)}"
_AT_TAP = idle("rho{0} alpha{0} " + " ".join(f"{k}{{0}}_at_current_tap" for k in "rxgb"))
_LEG = f"r{{0}} x{{0}} g{{0}} b{{0}} rated_u{{0}} ~rated_s{{0}} {_END} {_AT_TAP}"
_LEG += " ~ratio_tap_position{0} ~phase_tap_position{0}"
_MODE = "regulating regulation_mode regulation_value"
_SOURCE = f"{_TERMINAL} {_MODE} regulated_element_id local_target_v local_target_q ~target_q"
_REMOTE = "regulated_bus_id ~regulated_bus_breaker_bus_id ~target_v"
_Q_RANGE = "min_q max_q min_q_at_target_p max_q_at_target_p"
_Q_LIMITS = f"{_Q_RANGE} ~min_q_at_p ~max_q_at_p reactive_limits_kind=MIN_MAX ~voltage_regulator_on"
_CHANGER = f"side tap solved_tap_position ~low_tap ~high_tap ~step_count oltc {_MODE} "
_CHANGER += "target_deadband regulating_bus_id regulated_side"
_BUS = "~connected_component ~synchronous_component ~fictitious"

TABLES = {
    "substations": "name ~TSO ~geo_tags ~country ~fictitious",
    "voltage_levels": "~name substation_id nominal_v high_voltage_limit low_voltage_limit "
    "topology_kind ~fictitious",
    "buses": f"name v_mag v_angle ~voltage_level_id fictitious_p0=0 fictitious_q0=0 {_BUS}",
    "bus_breaker_view_buses": f"name voltage_level_id {_BUS} "
    + idle("v_mag v_angle bus_id fictitious_p0 fictitious_q0"),
    "busbar_sections": f"name {_PLACE.format('')} ~v ~angle ~fictitious",
    "switches": "name open voltage_level_id bus_breaker_bus1_id bus_breaker_bus2_id node1 node2 "
    "~kind ~retained ~fictitious",
    "lines": f"{_BRANCH} r x g1 b1 g2 b2",
    "2_windings_transformers": f"{_BRANCH} r x g b rated_u1 rated_u2 ~rated_s {_AT_TAP.format('')}",
    "3_windings_transformers": "name rated_u0 ~fictitious " + " ".join(map(_LEG.format, "123")),
    "ratio_tap_changers": f"{_CHANGER} regulated_element_id ~target_v",
    "phase_tap_changers": _CHANGER,
    "ratio_tap_changer_steps": "side rho r x g b",
    "phase_tap_changer_steps": "side rho alpha r x g b",
    "boundary_lines": f"{_TERMINAL} r x g b p0 q0 pairing_key paired tie_line_id "
    + idle("boundary_p boundary_q boundary_i boundary_v_mag boundary_v_angle ucte_xnode_code")
    + " ~selected_limits_group",
    "boundary_lines_generation": "target_p target_q voltage_regulator_on=0 ~target_v ~min_p ~max_p",
    "loading_limits": "value ~element_type ~name ~fictitious ~selected",
    "loads": f"{_TERMINAL} p0 q0 ~type",
    "generators": f"{_SOURCE} {_REMOTE} {_Q_LIMITS} target_p min_p max_p "
    + idle("energy_source rated_s equivalent_local_target_v condenser"),
    # A battery stays at its setpoints.
    "batteries": f"{_SOURCE} target_p "
    + idle(f"{_Q_RANGE} min_q_at_p max_q_at_p reactive_limits_kind min_p max_p"),
    "static_var_compensators": f"{_SOURCE} {_REMOTE} b_min b_max slope=0",
    "shunt_compensators": f"{_TERMINAL} {_MODE} regulated_element_id local_target_v "
    "target_deadband regulating_bus_id max_section_count section_count solved_section_count "
    + idle("g b model_type voltage_regulation_on target_v"),
    "linear_shunt_compensator_sections": "g_per_section b_per_section ~max_section_count",
    "non_linear_shunt_compensator_sections": "g b",
    "hvdc_lines": "name converters_mode target_p max_p nominal_v r converter_station1_id "
    "converter_station2_id connected1 connected2 ~fictitious",
    "vsc_converter_stations": f"{_SOURCE} {_REMOTE} {_Q_LIMITS} loss_factor ~hvdc_line_id",
    "lcc_converter_stations": f"{_TERMINAL} power_factor loss_factor ~hvdc_line_id",
}
EXTENSIONS = {
    "activePowerControl": "participate=1 min_target_p= max_target_p= ~droop ~participation_factor",
    "coordinatedReactiveControl": "q_percent",
    "hvdcAngleDroopActivePowerControl": "droop p0 enabled",
    "hvdcOperatorActivePowerRange": "opr_from_cs1_to_cs2 opr_from_cs2_to_cs1",
    "referencePriorities": "priority",
    "slackTerminal": "bus_id ~element_id",
    "standbyAutomaton": "standby=0 b0=0 "
    + idle("low_voltage_threshold low_voltage_setpoint high_voltage_threshold")
    + " ~high_voltage_setpoint",
    "substationPosition": "latitude longitude",
}
MEANINGS = {
    "fictitious_p0": "fictitious MW",
    "fictitious_q0": "fictitious Mvar",
    "voltage_regulator_on": "voltage control",
    "reactive_limits_kind": "capability curve, away from the scheduled MW,",
    "slope": "slope",
    "participate": "exemption from balancing",
    "min_target_p": "least MW in balancing",
    "max_target_p": "most MW in balancing",
    "standby": "standby automaton",
    "b0": "fixed susceptance",
}
# Each row of these is named in a warning.
WARNED_TABLES = (
    "dc_lines dc_switches dc_grounds voltage_source_converters grounds voltage_angle_limits "
    "overload_management_systems"
)
WARNED_EXTENSIONS = "measurements discreteMeasurements secondaryVoltageControl"
# Other views of the same equipment, parts of what is warned of, and descriptions.
IDLE_TABLES = (
    "aliases areas areas_boundaries areas_voltage_levels branches dangling_lines "
    "dangling_lines_generation dc_buses dc_nodes droop_curve_segments elements elements_properties "
    "identifiables injections operational_limits overload_management_systems_trippings "
    "reactive_capability_curve_points sub_networks terminals tie_lines"
)
IDLE_EXTENSIONS = (
    "branchObservability busbarSectionPosition cgmesMetadataModels detail entsoeArea "
    "entsoeCategory generatorConnectionLevel generatorShortCircuit identifiableShortCircuit "
    "injectionObservability linePosition position synchronizedGeneratorProperties "
    "synchronousGeneratorProperties threeWindingsTransformerPhaseAngleClock "
    "twoWindingsTransformerPhaseAngleClock"
)
