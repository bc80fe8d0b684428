"""Every table and column of pandapower, and what becomes of it, as in `ledger`.

Those with a tilde are descriptions, or serve short circuits, unbalanced flows and time series.
Columns that a user has added have no effect, here as in pandapower.
"""

from ..ledger import idle

_AT_BUS = "name bus in_service"
_Q_RANGE = "min_q_mvar max_q_mvar"
_RANGES = f"controllable min_p_mw max_p_mw {_Q_RANGE}"
_INJECTION = f"{_AT_BUS} p_mw q_mvar scaling {_RANGES} ~sn_mva ~type"
_CURVE = "reactive_capability_curve=0 ~id_q_capability_characteristic ~curve_style"
_WARD = f"{_AT_BUS} ps_mw qs_mvar pz_mw qz_mvar"
_BRANCH = "name ~std_type in_service max_loading_percent"
_TAP = "tap{0}_side tap{0}_neutral tap{0}_step_percent tap{0}_step_degree tap{0}_pos "
_TAP += "tap{0}_changer_type"
_TRANSFORMER = f"{_BRANCH} hv_bus lv_bus vn_hv_kv vn_lv_kv pfe_kw i0_percent {_TAP.format('')} "
_TRANSFORMER += "tap_min tap_max id_characteristic_table tap_dependency_table ~vector_group"
_PHASES = " ".join(f"p_{k}_mw q_{k}_mvar ~sn_{k}_mva" for k in "abc")
_ASYMMETRIC = f"{_AT_BUS} {_PHASES} scaling ~sn_mva ~type"

TABLES = {
    "bus": "name vn_kv in_service geo min_vm_pu max_vm_pu zone ~type",
    "load": f"{_INJECTION} ~zone "
    + " ".join(f"const_{law}_{power}_percent" for law in "zi" for power in "pq"),
    "sgen": f"{_INJECTION} {_CURVE} "
    + idle("current_source k rx generator_type lrc_pu max_ik_ka kappa"),
    "storage": f"{_INJECTION} ~soc_percent ~min_e_mwh ~max_e_mwh",
    "motor": f"{_AT_BUS} pn_mech_mw loading_percent cos_phi efficiency_percent scaling "
    + idle("cos_phi_n efficiency_n_percent lrc_pu vn_kv rx"),
    "asymmetric_load": _ASYMMETRIC,
    "asymmetric_sgen": f"{_ASYMMETRIC} ~current_source",
    "gen": f"{_AT_BUS} p_mw vm_pu sn_mva scaling slack {_RANGES} {_CURVE} slack_weight=0 "
    "min_vm_pu=0 max_vm_pu=2 "
    + idle("type vn_kv xdss_pu rdss_ohm cos_phi power_station_trafo pg_percent"),
    "ext_grid": f"{_AT_BUS} vm_pu va_degree {_RANGES} slack_weight=1 "
    + idle("s_sc_max_mva s_sc_min_mva rx_max rx_min r0x0_max x0x_max"),
    "ward": _WARD,
    "xward": f"{_WARD} r_ohm x_ohm vm_pu slack_weight=0",
    "shunt": f"{_AT_BUS} p_mw q_mvar vn_kv step max_step=1 id_characteristic_table "
    "step_dependency_table",
    "switch": "name bus element et closed z_ohm in_ka= ~type",
    "line": f"{_BRANCH} from_bus to_bus length_km r_ohm_per_km x_ohm_per_km c_nf_per_km "
    "g_us_per_km max_i_ka df parallel tdpf=0 temperature_degree_celsius=20 "
    + idle(
        "type geo r0_ohm_per_km x0_ohm_per_km c0_nf_per_km g0_us_per_km endtemp_degree alpha "
        "wind_speed_m_per_s wind_angle_degree conductor_outer_diameter_m solar_absorptivity "
        "air_temperature_degree_celsius reference_temperature_degree_celsius emissivity "
        "solar_radiation_w_per_sq_m r_theta_kelvin_per_mw mc_joule_per_m_k"
    ),
    "trafo": f"{_TRANSFORMER} sn_mva vk_percent vkr_percent shift_degree parallel df "
    f"{_TAP.format(2)} tap2_min= tap2_max= leakage_resistance_ratio_hv leakage_reactance_ratio_hv "
    + idle("vk0_percent vkr0_percent mag0_percent mag0_rx si0_hv_partial oltc xn_ohm pt_percent")
    + " ~power_station_unit",
    "trafo3w": f"{_TRANSFORMER} mv_bus vn_mv_kv shift_mv_degree shift_lv_degree tap_at_star_point "
    + " ".join(f"sn_{k}_mva vk_{k}_percent vkr_{k}_percent" for k in ("hv", "mv", "lv"))
    + " ~vk0_x ~vkr0_x",
    "impedance": "name from_bus to_bus in_service sn_mva rft_pu xft_pu rtf_pu xtf_pu gf_pu bf_pu "
    "gt_pu bt_pu " + idle("rft0_pu xft0_pu rtf0_pu xtf0_pu gf0_pu bf0_pu gt0_pu bt0_pu"),
    "dcline": "name from_bus to_bus in_service p_mw loss_percent loss_mw vm_from_pu vm_to_pu "
    "max_p_mw min_p_mw=0 min_q_from_mvar min_q_to_mvar max_q_from_mvar max_q_to_mvar",
    "measurement": "measurement_type element_type element value std_dev side ~name ~bus "
    "~check_existing",
    "pwl_cost": "power_type element et points",
    "poly_cost": "element et cp0_eur cp1_eur_per_mw cp2_eur_per_mw2 cq0_eur=0 cq1_eur_per_mvar=0 "
    "cq2_eur_per_mvar2=0 ~redispatch_up_eur_per_mw ~redispatch_down_eur_per_mw",
}
MEANINGS = {
    "reactive_capability_curve": "capability curves",
    "slack_weight": "slack weights (the reference bus takes all)",
    "max_step": "the other steps",
    "in_ka": "rated currents",
    "min_p_mw": "the least power",
    **dict.fromkeys(("min_vm_pu", "max_vm_pu"), "voltage limits (the bus's count)"),
    **dict.fromkeys(("tdpf", "temperature_degree_celsius"), "temperatures"),
    **dict.fromkeys(("tap2_min", "tap2_max"), "the second tap changer's range"),
    **dict.fromkeys(("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"), "reactive costs"),
}
# Each row in service is named in a warning, with what is lost.
WARNED_TABLES = {
    "controller": "controllers (taps and setpoints stay as they are)",
    **dict.fromkeys(("asymmetric_load", "asymmetric_sgen"), "unbalance (the phases are summed)"),
    **dict.fromkeys(("bus_dc", "load_dc", "source_dc"), "the DC network"),
}
REFUSED_TABLES = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc")
IDLE_TABLES = ("group",)
