# @package _global_
# Which factor matters most? A Sobol design, laid out for Sobol indices.
estimators: [ekf, ammkf, socbank]
grid:
  soc_start: [0.8]
design:
  method: sobol
  samples: 256
  for_indices: true
  factors:
    soc_error: {distribution: uniform, low: -0.2, high: 0.2}
    osc_shift_mv: {distribution: uniform, low: -20, high: 20}
    osc_tilt_mv: {distribution: uniform, low: -20, high: 20}
    capacity_error: {distribution: normal, mean: 0.0, std: 0.03}
    current_offset_a: {distribution: normal, mean: 0.0, std: 0.01}
    voltage_noise_mv: {distribution: loguniform, low: 0.5, high: 10}
    interval_length: {distribution: choice, values: [10, 20, 50, 100]}
    filter_count: {distribution: integer, low: 3, high: 9}
replicates: 1
