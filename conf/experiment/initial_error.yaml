# @package _global_
# How wrong may the starting SOC be?
grid:
  soc_start: [0.9, 0.7, 0.5, 0.3]
  soc_error: ${linspace:-0.4,0.4,17}
  osc_shift_mv: null
  interval_length: null
  filter_count: null
