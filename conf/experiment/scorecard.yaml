# @package _global_
# How does an estimator compare with ours? Each case has one fault, and a right start unless that
# is the fault. Name yours in `estimators`.
defaults:
  - override /data: room
estimators: []
rivals: [coulomb, ekf, ukf, bias_ekf, ammkf, socbank]
grid:
  soc_error: null
  osc_shift_mv: null
  interval_length: null
  filter_count: null
replicates: 4
cases:
  nominal: {}
  start_low: {conditions: {soc_error: -0.2}}
  start_high: {conditions: {soc_error: 0.2}}
  curve_low: {conditions: {osc_shift_mv: -20}}
  curve_high: {conditions: {osc_shift_mv: 20}}
  voltage_low: {conditions: {voltage_offset_mv: -5}}
  voltage_high: {conditions: {voltage_offset_mv: 5}}
  voltage_noisy: {conditions: {voltage_noise_mv: 10}}
  voltage_coarse: {conditions: {voltage_resolution_mv: 10}}
  current_low: {per_ah: {current_offset_a: -0.02}}
  current_high: {per_ah: {current_offset_a: 0.02}}
  gain_low: {conditions: {current_gain_error: -0.03}}
  gain_high: {conditions: {current_gain_error: 0.03}}
  current_noisy: {per_ah: {current_noise_a: 0.05}}
  current_coarse: {per_ah: {current_resolution_a: 0.1}}
  capacity_low: {conditions: {capacity_error: -0.1}}
  capacity_high: {conditions: {capacity_error: 0.1}}
  cold: {data: {temperatures_c: [0]}}
  hot: {data: {temperatures_c: [45]}}
  aged: {data: {ages: [0.5]}}
  slow: {data: {every: 10}}
