# @package _global_
# None of these needs changing for another cell. docs/method.md describes the model.
settings:
  socbank:
    hypotheses: 12  # for each of the three models
    window_s: 20  # the bank takes one mean voltage a window
    # The start
    start_reach: 0.329  # how far soc0 may be from the truth
    start_weight: 2.98  # odds that soc0 is right, if the curve is
    exact_weight: 0.0383  # prior weight of the exact model, beside 1 for each other
    # Counting charge
    current_offset_std: 0.00241  # of the current sensor, as a C-rate
    soc_walk: 0.0688  # the count's error over one full discharge
    # The curve
    smoothing: 0.0127  # its width in SOC
    hysteresis_span: 0.299  # the SOC change that crosses from one branch to the other
    hysteresis_error: 3.77  # the error of that crossing, over the gap between them
    branch_inset: 0.0558  # under a varying load the cell lies this far inside its branch
    offset_std_v: 0.00969  # the curve's constant error
    error_std_v: 0.00243  # its passing error
    error_span: 0.00547  # the SOC change over which that passes
    load_error: 0.0874  # the passing error that load adds, over the RC resistance
    noise_std_v: 0.00634  # of a window's mean voltage
    warm_lift_v: 0.00929  # a warm cell lies this far towards the other branch
    cold_sag_v: 0.0344  # a cold cell lies up to this far the other way
    cold_sag_resistance: 0.204  # the RC resistance that gives half of that
    tilt_v: 0.00629  # under load the curve is steeper by this, from empty to full
    # Polarisation. Resistances are in volts per C.
    tau_fast_s: 11.6
    tau_main_s: 78.1
    tau_slow_s: 805.0
    fast_share: 0.622  # R2 also acts on this much of the fast RC current
    slow_share: 0.905  # and on this much of the slow one
    past_load: 2.01  # the load before the start, over the mean load since
    surface_lag: 0.0149  # the curve is read this much lower in SOC, per C of slow current
    r0_std: 0.301
    r1_std: 0.0671
    r2_mean: 0.239
    r2_std: 0.14
    transient_std_v: 0.136  # the polarisation at the start
    resistance_walk: 1.28  # relative change of R1 and R2 over one full discharge
    rise: 0.00751  # they grow by rise / (SOC + rise_span)² as the cell empties
    rise_span: 0.0647
    cold_rise: 0.607  # added to rise in the cold
    cold_rise_resistance: 0.214  # the RC resistance that gives half of that
    # The mild and exact models, relative to the harsh one
    mild_polarisation: 0.304
    mild_noise: 0.276
    exact_polarisation: 0.563
    exact_noise: 0.386
    exact_offset: 0.801
    exact_doubt: 0.454  # of its passing error and its walks
    # The weights
    temper: 0.776  # the exponent of a window's likelihood
    temper_span: 0.00386  # the SOC change that gives a window half of its weight
    resting_weight: 0.134  # the weight of a window in which no charge moves
    early_temper: 2.75  # the first windows count this many times
    early_s: 209.0  # for about this long
    variance_penalty: 0.375  # 1 is the full price for a vague prediction
    least_scale: 0.199  # the floor of the learnt noise scale

tune:
  space:
    socbank:
      start_reach: {distribution: loguniform, low: 0.2, high: 0.5}
      start_weight: {distribution: loguniform, low: 1.0, high: 100.0}
      exact_weight: {distribution: loguniform, low: 0.01, high: 1.0}
      current_offset_std: {distribution: loguniform, low: 0.002, high: 0.01}
      soc_walk: {distribution: loguniform, low: 0.01, high: 1.0}
      smoothing: {distribution: loguniform, low: 0.001, high: 0.1}
      hysteresis_span: {distribution: loguniform, low: 0.01, high: 1.0}
      hysteresis_error: {distribution: loguniform, low: 1.0, high: 10.0}
      branch_inset: {distribution: loguniform, low: 0.01, high: 0.3}
      offset_std_v: {distribution: loguniform, low: 0.001, high: 0.1}
      error_std_v: {distribution: loguniform, low: 0.0001, high: 0.01}
      error_span: {distribution: loguniform, low: 0.001, high: 0.01}
      load_error: {distribution: loguniform, low: 0.01, high: 1.0}
      noise_std_v: {distribution: loguniform, low: 0.001, high: 0.1}
      warm_lift_v: {distribution: loguniform, low: 0.001, high: 0.1}
      cold_sag_v: {distribution: loguniform, low: 0.01, high: 0.1}
      cold_sag_resistance: {distribution: loguniform, low: 0.01, high: 1.0}
      tilt_v: {distribution: loguniform, low: 0.001, high: 0.1}
      tau_fast_s: {distribution: loguniform, low: 1.0, high: 100.0}
      tau_main_s: {distribution: loguniform, low: 10.0, high: 1000.0}
      tau_slow_s: {distribution: loguniform, low: 100.0, high: 10000.0}
      fast_share: {distribution: loguniform, low: 0.1, high: 10.0}
      slow_share: {distribution: loguniform, low: 0.1, high: 10.0}
      past_load: {distribution: loguniform, low: 1.0, high: 10.0}
      surface_lag: {distribution: loguniform, low: 0.001, high: 0.1}
      r0_std: {distribution: loguniform, low: 0.1, high: 1.0}
      r1_std: {distribution: loguniform, low: 0.01, high: 1.0}
      r2_mean: {distribution: loguniform, low: 0.01, high: 1.0}
      r2_std: {distribution: loguniform, low: 0.01, high: 1.0}
      transient_std_v: {distribution: loguniform, low: 0.01, high: 1.0}
      resistance_walk: {distribution: loguniform, low: 1.0, high: 10.0}
      rise: {distribution: loguniform, low: 0.001, high: 0.1}
      rise_span: {distribution: loguniform, low: 0.01, high: 1.0}
      cold_rise: {distribution: loguniform, low: 0.1, high: 10.0}
      cold_rise_resistance: {distribution: loguniform, low: 0.1, high: 1.0}
      mild_polarisation: {distribution: loguniform, low: 0.1, high: 1.0}
      mild_noise: {distribution: loguniform, low: 0.1, high: 1.0}
      exact_polarisation: {distribution: loguniform, low: 0.1, high: 10.0}
      exact_noise: {distribution: loguniform, low: 0.1, high: 10.0}
      exact_offset: {distribution: loguniform, low: 0.1, high: 10.0}
      exact_doubt: {distribution: loguniform, low: 0.1, high: 1.0}
      temper: {distribution: loguniform, low: 0.1, high: 10.0}
      temper_span: {distribution: loguniform, low: 0.001, high: 0.01}
      resting_weight: {distribution: loguniform, low: 0.03, high: 1.0}
      early_temper: {distribution: loguniform, low: 1.0, high: 10.0}
      early_s: {distribution: loguniform, low: 100.0, high: 1000.0}
      variance_penalty: {distribution: loguniform, low: 0.1, high: 1.0}
      least_scale: {distribution: loguniform, low: 0.01, high: 1.0}
