# @package _global_
# Which matters most, the spread of cells or that of sensors? Each run has a cell of its own.
# The ranges are assumed: put in your fleet's.
estimators: [coulomb, ekf, ammkf, socbank]
grid:
  soc_start: [0.8]
  soc_error: null
  osc_shift_mv: null
  interval_length: null
  filter_count: null
design:
  method: sobol
  samples: 512
  for_indices: true
  factors:
    cell_temperature_c: {distribution: uniform, low: 5, high: 45}
    cell_age: {distribution: uniform, low: 0, high: 0.25}  # some lithium loss, with more resistance
    cell_capacity_scale: {distribution: normal, mean: 1, std: 0.015, low: 0.95, high: 1.05}
    cell_resistance_scale: {distribution: loguniform, low: 0.85, high: 1.2}
    cell_hysteresis_scale: {distribution: uniform, low: 0.7, high: 1.3}
    current_offset_a: {distribution: uniform, low: -0.01, high: 0.01, per_ah: true}
    current_gain_error: {distribution: uniform, low: -0.015, high: 0.015}
    voltage_offset_mv: {distribution: uniform, low: -5, high: 5}
    soc_error: {distribution: uniform, low: -0.1, high: 0.1}
    cell_lithium_loss: {distribution: uniform, low: 0, high: 0.1}
    cell_graphite_loss: {distribution: uniform, low: 0, high: 0.15}
replicates: 1
