# @package _global_
settings:
  ekf:
    q_soc: 1.6e-08  # Q for the SOC, per second
    q_up: 1.78e-05  # Q for the polarisation voltage, in V² per second
    r: 0.0233  # R, in V²
    p0_soc: 0.00187  # P0 for the SOC
    p0_up: 0.0014  # P0 for the polarisation voltage, in V²
    charge_weight: 0.15  # the curve lies this far from the discharge to the charge branch
    forgetting_gain: 0.0001  # a, in the forgetting factor
    arls_p0: 0.1  # ARLS's first covariance, and its bound
    fixed_circuit: false  # true turns ARLS off
    r0_ohm: null  # the fixed circuit, or ARLS's first guess; null for 0.05 / capacity_ah
    rp_ohm: null  # null for 0.03 / capacity_ah
    tau_s: 44.5  # Rp Cp

tune:
  space:
    ekf:
      q_soc: {distribution: loguniform, low: 1.0e-12, high: 1.0e-5}
      q_up: {distribution: loguniform, low: 1.0e-10, high: 1.0e-3}
      r: {distribution: loguniform, low: 1.0e-6, high: 10.0}
      p0_soc: {distribution: loguniform, low: 1.0e-5, high: 1.0}
      p0_up: {distribution: loguniform, low: 1.0e-6, high: 0.1}
      charge_weight: {distribution: uniform, low: 0.0, high: 1.0}
      forgetting_gain: {distribution: loguniform, low: 1.0e-4, high: 0.2}
      # Below this range ARLS would hardly learn R0.
      arls_p0: {distribution: loguniform, low: 0.1, high: 1.0e+5}
      tau_s: {distribution: loguniform, low: 2.0, high: 1000.0}
