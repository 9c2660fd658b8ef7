# @package _global_
# How much curve error can each estimator bear?
estimators: [ekf, ukf, bias_ekf, ammkf, socbank]
grid:
  osc_shift_mv: ${linspace:-40,40,17}
  interval_length: null
  filter_count: null
