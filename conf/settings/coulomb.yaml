# @package _global_
# These set soc_std alone.
settings:
  coulomb:
    q_soc: 1.0e-9  # growth of the SOC's variance, per second
    p0_soc: 0.02  # its variance at the start
