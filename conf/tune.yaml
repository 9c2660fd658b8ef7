# What `socsweep tune` starts from.
defaults:
  - config
  - override experiment: protocol
  - _self_
