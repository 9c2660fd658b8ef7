# @package _global_
# The ranges that `socsweep tune` searches. The settings themselves are in conf/preset.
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
      arls_filter_s: {distribution: choice, values: [0, 10, 20, 35, 60]}
      r_circuit: {distribution: loguniform, low: 1.0e-7, high: 1.0e-2}
      tau_s: {distribution: loguniform, low: 2.0, high: 1000.0}
      interval_length: {distribution: choice, values: [5, 10, 20, 50]}
      filter_count: {distribution: choice, values: [3, 5, 7, 11]}
      slope_spread: {distribution: loguniform, low: 1.1, high: 30.0}
      min_slope_v: {distribution: loguniform, low: 0.01, high: 1.0}
      acm_gate: {distribution: loguniform, low: 1.0e-5, high: 10.0}
      # The paper shows the filters competing in interval 26. A longer warm-up would make an EKF.
      warmup_intervals: {distribution: choice, values: [2, 3, 6, 12, 25]}
      warmup_s: {distribution: choice, values: [0, 150, 300, 600, 1200]}
      converged_v: {distribution: loguniform, low: 1.0e-4, high: 0.1}
