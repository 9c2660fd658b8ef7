# @package _global_
# The paper's cell and cycles. The cell obeys the filters' circuit, and they get its 25 °C curve.
defaults:
  - simulated
data:
  cell: a123_18650
  model: thevenin
  loads: [us06, fuds, dst]
  temperatures_c: [-10, 50]
  soc_end: 0.3  # where the paper's cold tests reach the cut-off
