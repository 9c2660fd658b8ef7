# @package _global_
# The paper's question, for age: what does a new cell's curve cost on a cell that has lost lithium,
# or graphite? Estimators also get the new cell's capacity.
estimators: [coulomb, ekf, ukf, ammkf, socbank]
data:
  loads: [dst, urban]
  temperatures_c: [25]
grid:
  soc_start: [0.8, 0.6]
  soc_error: [-0.1, 0.0, 0.1]
  osc_shift_mv: null
  interval_length: null
  filter_count: null
  cell_lithium_loss: [0, 0.05, 0.1, 0.15, 0.2]
  cell_graphite_loss: [0, 0.05, 0.1, 0.15, 0.2]
replicates: 4
