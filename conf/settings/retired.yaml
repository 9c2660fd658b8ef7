# @package _global_
# These keys are accepted, and have no effect. Giving one a value earns a warning.
settings:
  socbank:
    exact_weight: null
    smoothing: null
    hysteresis_error: null
    branch_inset: null
    error_std_v: null
    error_span: null
    load_error: null
    warm_lift_v: null
    cold_sag_v: null
    cold_sag_resistance: null
    tilt_v: null
    tau_fast_s: null
    tau_main_s: null
    tau_slow_s: null
    fast_share: null
    slow_share: null
    past_load: null
    surface_lag: null
    r0_std: null
    r1_std: null
    r2_mean: null
    r2_std: null
    transient_std_v: null
    resistance_walk: null
    rise: null
    rise_span: null
    cold_rise: null
    cold_rise_resistance: null
    mild_polarisation: null
    mild_noise: null
    exact_polarisation: null
    exact_noise: null
    exact_offset: null
    exact_doubt: null
    temper: null
    temper_span: null
    resting_weight: null
    early_temper: null
    early_s: null
    variance_penalty: null
    least_scale: null

tune:
  space:
    socbank:
      exact_weight: &none {distribution: null, low: null, high: null}
      smoothing: *none
      hysteresis_error: *none
      branch_inset: *none
      error_std_v: *none
      error_span: *none
      load_error: *none
      warm_lift_v: *none
      cold_sag_v: *none
      cold_sag_resistance: *none
      tilt_v: *none
      tau_fast_s: *none
      tau_main_s: *none
      tau_slow_s: *none
      fast_share: *none
      slow_share: *none
      past_load: *none
      surface_lag: *none
      r0_std: *none
      r1_std: *none
      r2_mean: *none
      r2_std: *none
      transient_std_v: *none
      resistance_walk: *none
      rise: *none
      rise_span: *none
      cold_rise: *none
      cold_rise_resistance: *none
      mild_polarisation: *none
      mild_noise: *none
      exact_polarisation: *none
      exact_noise: *none
      exact_offset: *none
      exact_doubt: *none
      temper: *none
      temper_span: *none
      resting_weight: *none
      early_temper: *none
      early_s: *none
      variance_penalty: *none
      least_scale: *none
