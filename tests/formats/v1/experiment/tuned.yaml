# @package _global_
# ekf: mean RMSE 9.74 points, nan on left-out logs
# ammkf: mean RMSE 8.77 points, nan on left-out logs
estimators:
- ekf
- ammkf
grid:
  interval_length: null
  filter_count: null
settings:
  ekf:
    q_soc: 1.33e-12
    q_up: 2.07e-06
    r: 0.0217
    p0_soc: 0.000889
    p0_up: 0.000792
    charge_weight: 0.641
    forgetting_gain: 0.2
    arls_p0: 0.11
    fixed_circuit: false
    r0_ohm: null
    rp_ohm: null
    tau_s: 64.8
  ammkf:
    q_soc: 1.3e-07
    q_up: 1.44e-06
    r: 3.77e-05
    p0_soc: 0.00746
    p0_up: 0.0144
    charge_weight: 0.326
    forgetting_gain: 0.00337
    arls_p0: 22.2
    fixed_circuit: false
    r0_ohm: null
    rp_ohm: null
    tau_s: 791.0
    interval_length: 20
    filter_count: 7
    slope_spread: 3.04
    min_slope_v: 0.186
    sign_rule: ccm
    acm_gate: 0.000974
    warmup_intervals: 6
    converged_v: 0.00105
    causal: false
