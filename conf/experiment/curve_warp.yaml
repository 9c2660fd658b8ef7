# @package _global_
# Where does the AMMKF beat the EKF and the UKF? Each replicate has a warp of its own.
estimators: [ekf, ukf, bias_ekf, ammkf]
grid:
  osc_shift_mv: null
  interval_length: null
  filter_count: null
  osc_warp_mv: [0, 2.5, 5, 10, 20]
replicates: 32
