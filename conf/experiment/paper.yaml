# @package _global_
# The paper's study. It gives no settings, so these were searched for its two results on one case:
# US06 at -10 °C, from 0.8, with an error of -0.1. docs/paper.md says where they stop working.
defaults:
  - override /data: a123_18650
estimators: [ukf, ammkf]
grid:
  soc_start: [0.8, 0.6]
  soc_error: [-0.2, -0.1, 0.0, 0.1, 0.2]
  osc_shift_mv: [-10, -5, 0, 5, 10]
  interval_length: [5, 20, 50, 100, 300]
  filter_count: [1, 3, 7]
settings:
  ekf: &shared
    q_soc: 2.2e-7
    q_up: 1.0e-10
    r: 2.0e-6
    r_circuit: 1.0e-7
    p0_soc: 2.2e-4
    p0_up: 0.068
    charge_weight: 0.5  # the mean of the branches, as in the paper
    arls_history_s: 1200
  ukf: *shared
  bias_ekf: *shared
  ammkf:
    <<: *shared
    interval_length: 50
    filter_count: 7
    slope_spread: 10.0
    min_slope_v: 0.15
    warmup_s: 580
    converged_v: 0.0052
