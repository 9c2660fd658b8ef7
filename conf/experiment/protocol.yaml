# @package _global_
# The accuracy protocol of docs/accuracy.md: two starts and five initial errors, nothing else.
estimators: [coulomb, ekf, ukf, bias_ekf, ammkf, socbank]
grid:
  osc_shift_mv: null
  interval_length: null
  filter_count: null
replicates: 1
