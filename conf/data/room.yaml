# @package _global_
# The simulated cell at 25 °C alone, where its curve is right.
defaults:
  - simulated
data:
  temperatures_c: [25]
