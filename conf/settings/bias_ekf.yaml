# @package _global_
# ekf.yaml explains the settings that have no comment here.
settings:
  bias_ekf:
    q_soc: 1.5e-08
    q_up: 1.45e-05
    r: 0.00991
    p0_soc: 0.00173
    p0_up: 0.00114
    charge_weight: 0.158
    forgetting_gain: 0.000101
    arls_p0: 0.104
    fixed_circuit: false
    r0_ohm: null
    rp_ohm: null
    tau_s: 43.9
    q_bias: 1.2e-13  # Q for the curve's offset, in V² per second
    p0_bias: 5.51e-06  # P0 for it, in V²

tune:
  space:
    bias_ekf:
      q_soc: {distribution: loguniform, low: 1.0e-12, high: 1.0e-5}
      q_up: {distribution: loguniform, low: 1.0e-10, high: 1.0e-3}
      r: {distribution: loguniform, low: 1.0e-6, high: 10.0}
      p0_soc: {distribution: loguniform, low: 1.0e-5, high: 1.0}
      p0_up: {distribution: loguniform, low: 1.0e-6, high: 0.1}
      charge_weight: {distribution: uniform, low: 0.0, high: 1.0}
      forgetting_gain: {distribution: loguniform, low: 1.0e-4, high: 0.2}
      arls_p0: {distribution: loguniform, low: 0.1, high: 1.0e+5}
      tau_s: {distribution: loguniform, low: 2.0, high: 1000.0}
      q_bias: {distribution: loguniform, low: 1.0e-13, high: 1.0e-5}
      p0_bias: {distribution: loguniform, low: 1.0e-7, high: 0.01}
