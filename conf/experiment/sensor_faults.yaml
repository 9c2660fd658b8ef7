# @package _global_
# Offset, gain and noise of the sensors.
grid:
  soc_start: [0.8]
  soc_error: [-0.1, 0.1]
  osc_shift_mv: null
  interval_length: null
  filter_count: null
  current_offset_a: [-0.04, -0.02, 0.0, 0.02, 0.04]
  current_gain_error: [-0.03, 0.0, 0.03]
  voltage_noise_mv: [1, 5, 20]
replicates: 4
