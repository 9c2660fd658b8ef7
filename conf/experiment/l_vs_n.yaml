# @package _global_
# Which interval length L and filter count n suit the AMMKF?
estimators: [ammkf]
grid:
  osc_shift_mv: [-10, 0, 10]
  interval_length: [5, 10, 20, 50, 100, 200]
  filter_count: [1, 3, 5, 7, 11]
