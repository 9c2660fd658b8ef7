# @package _global_
# None of these needs changing for another cell. docs/method.md describes the model.
settings:
  socbank:
    hypotheses: 12  # for each of the three models
    window_s: 20  # the bank takes one mean voltage a window
    # The start
    start_reach: 0.35  # how far soc0 may be from the truth
    start_weight: 3.78  # odds that soc0 is right, if the curve is
    exact_weight: 0.147  # prior weight of the exact model, beside 1 for each other
    # Counting charge
    current_offset_std: 0.00159  # of the current sensor, as a C-rate
    soc_walk: 0.043  # the count's error over one full discharge
    # The curve
    smoothing: 0.00996  # its width in SOC
    hysteresis_span: 0.231  # the SOC change that crosses from one branch to the other
    hysteresis_error: 1.41  # the error of that crossing, over the gap between them
    branch_inset: 0.0545  # under a varying load the cell lies this far inside its branch
    offset_std_v: 0.0105  # the curve's constant error
    error_std_v: 0.00347  # its passing error
    error_span: 0.00346  # the SOC change over which that passes
    load_error: 0.254  # the passing error that load adds, over the RC resistance
    noise_std_v: 0.00363  # of a window's mean voltage
    warm_lift_v: 0.0126  # a warm cell lies this far towards the other branch
    cold_sag_v: 0.0285  # a cold cell lies up to this far the other way
    cold_sag_resistance: 0.0588  # the RC resistance that gives half of that
    tilt_v: 0.0174  # under load the curve is steeper by this, from empty to full
    # Polarisation. Resistances are in volts per C.
    tau_fast_s: 13.5
    tau_main_s: 77.9
    tau_slow_s: 767.0
    fast_share: 0.805  # R2 also acts on this much of the fast RC current
    slow_share: 0.715  # and on this much of the slow one
    past_load: 2.18  # the load before the start, over the mean load since
    r0_std: 0.205
    r1_std: 0.102
    r2_mean: 0.148
    r2_std: 0.0904
    transient_std_v: 0.122  # the polarisation at the start
    resistance_walk: 1.81  # relative change of R1 and R2 over one full discharge
    rise: 0.0664  # they grow by rise / (SOC + rise_span)² as the cell empties
    rise_span: 0.179
    cold_rise: 0.793  # added to rise in the cold
    cold_rise_resistance: 0.228  # the RC resistance that gives half of that
    # The mild and exact models, relative to the harsh one
    mild_polarisation: 0.289
    mild_noise: 0.532
    exact_doubt: 0.221
    # The weights
    temper: 0.492  # the exponent of a window's likelihood
    temper_span: 0.00709  # the SOC change that gives a window half of its weight
    early_temper: 4.8  # the first windows count this many times
    early_s: 733.0  # for about this long
    variance_penalty: 0.426  # 1 is the full price for a vague prediction
    least_scale: 0.181  # the floor of the learnt noise scale

tune:
  space:
    socbank:
      start_reach: {distribution: loguniform, low: 0.2, high: 0.5}
      start_weight: {distribution: loguniform, low: 0.9, high: 20.0}
      exact_weight: {distribution: loguniform, low: 0.04, high: 0.6}
      current_offset_std: {distribution: loguniform, low: 0.002, high: 0.006}
      soc_walk: {distribution: loguniform, low: 0.01, high: 0.2}
      smoothing: {distribution: loguniform, low: 0.002, high: 0.04}
      hysteresis_span: {distribution: loguniform, low: 0.06, high: 0.9}
      hysteresis_error: {distribution: loguniform, low: 0.4, high: 6.0}
      branch_inset: {distribution: loguniform, low: 0.01, high: 0.2}
      offset_std_v: {distribution: loguniform, low: 0.003, high: 0.04}
      error_std_v: {distribution: loguniform, low: 0.0009, high: 0.01}
      error_span: {distribution: loguniform, low: 0.0009, high: 0.01}
      load_error: {distribution: loguniform, low: 0.06, high: 1.0}
      noise_std_v: {distribution: loguniform, low: 0.0009, high: 0.01}
      warm_lift_v: {distribution: loguniform, low: 0.003, high: 0.05}
      cold_sag_v: {distribution: loguniform, low: 0.007, high: 0.1}
      cold_sag_resistance: {distribution: loguniform, low: 0.01, high: 0.2}
      tilt_v: {distribution: loguniform, low: 0.004, high: 0.07}
      tau_fast_s: {distribution: loguniform, low: 3.0, high: 50.0}
      tau_main_s: {distribution: loguniform, low: 20.0, high: 300.0}
      tau_slow_s: {distribution: loguniform, low: 200.0, high: 3.0e+03}
      fast_share: {distribution: loguniform, low: 0.2, high: 3.0}
      slow_share: {distribution: loguniform, low: 0.2, high: 3.0}
      past_load: {distribution: loguniform, low: 0.5, high: 9.0}
      r0_std: {distribution: loguniform, low: 0.05, high: 0.8}
      r1_std: {distribution: loguniform, low: 0.03, high: 0.4}
      r2_mean: {distribution: loguniform, low: 0.04, high: 0.6}
      r2_std: {distribution: loguniform, low: 0.02, high: 0.4}
      transient_std_v: {distribution: loguniform, low: 0.03, high: 0.5}
      resistance_walk: {distribution: loguniform, low: 0.5, high: 7.0}
      rise: {distribution: loguniform, low: 0.02, high: 0.3}
      rise_span: {distribution: loguniform, low: 0.04, high: 0.7}
      cold_rise: {distribution: loguniform, low: 0.2, high: 3.0}
      cold_rise_resistance: {distribution: loguniform, low: 0.06, high: 0.9}
      mild_polarisation: {distribution: loguniform, low: 0.07, high: 1.0}
      mild_noise: {distribution: loguniform, low: 0.1, high: 2.0}
      exact_doubt: {distribution: loguniform, low: 0.06, high: 0.9}
      temper: {distribution: loguniform, low: 0.1, high: 2.0}
      temper_span: {distribution: loguniform, low: 0.002, high: 0.03}
      early_temper: {distribution: loguniform, low: 1.0, high: 20.0}
      early_s: {distribution: loguniform, low: 200.0, high: 3.0e+03}
      variance_penalty: {distribution: loguniform, low: 0.1, high: 2.0}
      least_scale: {distribution: loguniform, low: 0.05, high: 0.7}
