# @package _global_
# These set soc_std alone.
settings:
  coulomb:
    q_soc: 1.0e-9  # growth of the SOC's variance, per second
    p0_soc: 0.02  # its variance at the start
    soc0_std: null  # how well the start is known; it takes the place of p0_soc
