# @package _global_
# ekf.yaml explains the settings that have no comment here.
settings:
  ammkf:
    q_soc: 1.25e-11
    q_up: 1.96e-10
    r: 0.00239
    p0_soc: 0.000111
    p0_up: 9.35e-05
    charge_weight: 0.0781
    forgetting_gain: 0.000354
    arls_p0: 0.116
    fixed_circuit: false
    r0_ohm: null
    rp_ohm: null
    tau_s: 40.3
    interval_length: 20  # L, in samples
    filter_count: 5  # n
    slope_spread: 1.36  # the last slope over the first
    min_slope_v: 0.0579  # the least first slope, in volts per unit of SOC
    sign_rule: ccm  # ccm as printed; mean for the mean innovation's sign; both for both sides
    acm_gate: 0.0239  # slopes go to both sides while the ACM is below this times its expected value
    warmup_intervals: 3  # the fewest intervals on the original curve
    converged_v: 0.0043  # warm-up ends once the mean innovation moves less than this in an interval
    causal: false  # false reports the interval's winner, which looks up to L samples ahead

tune:
  space:
    ammkf:
      q_soc: {distribution: loguniform, low: 1.0e-12, high: 1.0e-5}
      q_up: {distribution: loguniform, low: 1.0e-10, high: 1.0e-3}
      r: {distribution: loguniform, low: 1.0e-6, high: 10.0}
      p0_soc: {distribution: loguniform, low: 1.0e-5, high: 1.0}
      p0_up: {distribution: loguniform, low: 1.0e-6, high: 0.1}
      charge_weight: {distribution: uniform, low: 0.0, high: 1.0}
      forgetting_gain: {distribution: loguniform, low: 1.0e-4, high: 0.2}
      arls_p0: {distribution: loguniform, low: 0.1, high: 1.0e+5}
      tau_s: {distribution: loguniform, low: 2.0, high: 1000.0}
      interval_length: {distribution: choice, values: [5, 10, 20, 50]}
      filter_count: {distribution: choice, values: [3, 5, 7, 11]}
      slope_spread: {distribution: loguniform, low: 1.1, high: 30.0}
      min_slope_v: {distribution: loguniform, low: 0.01, high: 1.0}
      acm_gate: {distribution: loguniform, low: 1.0e-5, high: 10.0}
      # The paper shows the filters competing in interval 26. A longer warm-up would make an EKF.
      warmup_intervals: {distribution: choice, values: [2, 3, 6, 12, 25]}
      converged_v: {distribution: loguniform, low: 1.0e-4, high: 0.1}
