# @package _global_
# The 25 °C curve on a simulated cell at other temperatures.
data:
  loads: [dst]
  temperatures_c: [-10, 0, 10, 20, 25, 30, 40, 50]
grid:
  osc_shift_mv: null
  interval_length: null
  filter_count: null
