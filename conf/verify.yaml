# What `socsweep verify` starts from.
defaults:
  - config
  - _self_

design:
  independent: true
