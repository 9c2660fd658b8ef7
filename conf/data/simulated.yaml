# @package _global_
# One scenario for each load, temperature and age.
data:
  kind: simulated
  cell: lfp  # or thevenin: the Kalman filters' own model, with no hysteresis
  loads: [dst, urban, highway]  # also discharge, charge, or the path of a log to replay
  temperatures_c: [0, 25, 50]
  ages: [0.0]  # 0 is new, 1 the end of life
  capacity_ah: 1.1  # when new
  cycles: 1
  load_seed: 0
  right_curve: false  # false gives estimators the curve and capacity of a new cell at 25 °C
  branches: both
  every: 1
conditions:
  voltage_noise_mv: 1.0
  current_noise_a: 0.002
