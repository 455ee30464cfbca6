"""The records, in linear units, that the kernels read in place of a `Config`."""

import math
from typing import Any

import numpy as np

from mpd2d_env.arrays import Records
from mpd2d_env.channels import d2d_law, site_law
from mpd2d_env.model.population import BY_DISTANCE, RULES
from mpd2d_env.model.tables import LAW, MEMORIES, PHYSICS, REWARDS
from mpd2d_env.settings.config import Config

ELEMENTS_PER_HZ_S = 0.84  # 168 resource elements per block (200 kHz with its guard band) and millisecond
REFERENCE_CARRIER_HZ = 2e9
_NO_LAW = np.zeros(1, LAW)
_FLOW_PROBABILITIES: dict[str | float, float] = {"by_distance": BY_DISTANCE, "all": 1.0, "none": 0.0}


def physics_of(config: Config) -> Records:
    def gain_at_1m(loss_db_at_1km: float, exponent: float) -> float:
        carrier_db = 20 * math.log10(config.carrier_hz / REFERENCE_CARRIER_HZ)
        return 10 ** (-(loss_db_at_1km - 30 * exponent + carrier_db) / 10)

    wifi_power_w = math.inf if config.wifi_power_dbm is None else watts(config.wifi_power_dbm)
    return _row(
        PHYSICS,
        config,
        band_elements=ELEMENTS_PER_HZ_S * config.bandwidth_hz * config.interval_s * (1 - config.lte_overhead),
        noise_w=watts(config.noise_dbm_per_hz) * config.bandwidth_hz,
        sinr_threshold=10 ** (config.sinr_threshold_db / 10),
        enb_power_w=watts(config.enb_power_dbm),
        ue_power_w=watts(config.ue_power_dbm),
        d2d_power_w=watts(config.d2d_power_dbm),
        cell_gain_at_1m=gain_at_1m(config.cell_loss_db_at_1km, config.cell_loss_exponent),
        d2d_gain_at_1m=gain_at_1m(config.d2d_loss_db_at_1km, config.d2d_loss_exponent),
        has_channel=config.channel is not None,
        site_law=(site_law(config.channel, config.carrier_hz) if config.channel else _NO_LAW).item(),
        d2d_law=(d2d_law(config.carrier_hz) if config.channel else _NO_LAW).item(),
        wifi_range_m=math.nan if config.wifi_range_m is None else config.wifi_range_m,
        wifi_signal_w=wifi_power_w * (config.carrier_hz / config.wifi_carrier_hz) ** 2,
        lte_baseline_j=(config.lte_baseline_w + config.wifi_idle_w) * config.interval_s,
        wifi_baseline_j=(config.lte_baseline_w + config.wifi_active_w) * config.interval_s,
        memory=MEMORIES.index(config.memory),
    )


def rules_of(config: Config) -> Records:
    def within_an_interval(rate_per_s: float) -> float:
        return -math.expm1(-rate_per_s * config.interval_s)

    stay_s, on_s, off_s = config.mean_stay_s, config.mean_flow_s, config.mean_flow_gap_s
    return _row(
        RULES,
        config,
        stride_m=config.speed_mps * config.interval_s,
        neighbour_probability=BY_DISTANCE if config.neighbours == "by_distance" else 1.0,
        d2d_flow_probability=_FLOW_PROBABILITIES.get(config.d2d_flows, config.d2d_flows),
        n_hotspots=config.n_hotspots if config.placement == "clustered" else 0,
        initial_users=config.n_users if config.initial_users is None else config.initial_users,
        departure_probability=within_an_interval(1 / stay_s) if stay_s else 0.0,
        mean_arrivals=config.arrival_rate_per_s * config.interval_s,
        flow_renewal_probability=within_an_interval(1 / on_s + 1 / off_s) if on_s else 0.0,
        flow_on_probability=on_s / (on_s + off_s) if on_s else 1.0,
        mean_downlink_files=config.downlink_load_bps * config.interval_s / config.file_bits,
        mean_uplink_files=config.uplink_load_bps * config.interval_s / config.file_bits,
        mean_d2d_files=config.d2d_load_bps * config.interval_s / config.file_bits,
        handover_ratio=10 ** (config.handover_db / 10),
        reward=REWARDS.index(config.reward) if config.reward in REWARDS else 0,
        has_own_loss=config.path_loss is not None,
        shows_sites=config.has_sites,
    )


def watts(dbm: Any) -> Any:
    return 10 ** ((dbm - 30) / 10)


def _row(dtype: np.dtype[Any], config: Config, **derived: Any) -> Records:
    """Return a record array of shape (1,). A field that is not derived is the parameter of its name."""
    values = (derived[name] if name in derived else getattr(config, name) for name in dtype.names or ())
    return np.array([tuple(values)], dtype)
