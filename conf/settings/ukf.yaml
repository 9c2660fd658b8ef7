# @package _global_
# ekf.yaml explains the settings that have no comment here.
settings:
  ukf:
    q_soc: 3.13e-06
    q_up: 1.0e-10
    r: 10.0
    p0_soc: 0.344
    p0_up: 0.00456
    charge_weight: 0.378
    forgetting_gain: 0.0001
    arls_p0: 0.1
    fixed_circuit: false
    r0_ohm: null
    rp_ohm: null
    tau_s: 40.3
    alpha: 1.84  # the spread of the sigma points
    beta: 2.08
    kappa: 0.0

tune:
  space:
    ukf:
      q_soc: {distribution: loguniform, low: 1.0e-12, high: 1.0e-5}
      q_up: {distribution: loguniform, low: 1.0e-10, high: 1.0e-3}
      r: {distribution: loguniform, low: 1.0e-6, high: 10.0}
      p0_soc: {distribution: loguniform, low: 1.0e-5, high: 1.0}
      p0_up: {distribution: loguniform, low: 1.0e-6, high: 0.1}
      charge_weight: {distribution: uniform, low: 0.0, high: 1.0}
      forgetting_gain: {distribution: loguniform, low: 1.0e-4, high: 0.2}
      arls_p0: {distribution: loguniform, low: 0.1, high: 1.0e+5}
      tau_s: {distribution: loguniform, low: 2.0, high: 1000.0}
      alpha: {distribution: loguniform, low: 0.01, high: 2.0}
      beta: {distribution: uniform, low: 0.0, high: 4.0}
