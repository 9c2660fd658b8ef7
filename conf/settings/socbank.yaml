# @package _global_
# These say what you know of your log. None depends on the cell's maker or size.
# docs/socbank.md describes the model.
defaults:
  - retired
  - _self_

settings:
  socbank:
    smooth: false  # true uses the whole log for every sample, so it is not causal
    # The start
    soc0_std: null  # how well soc0 is known. null takes it as a guess, by the next two.
    start_reach: 0.26  # how far a guess may be from the truth; further is unlikely, but is found
    start_weight: 0.03  # the odds that a guess is right
    # Counting charge
    capacity_std: null  # how well the capacity is known, as a share of it. It adds soh and soh_std.
    current_offset_std: 0.001  # of the current sensor, as a C-rate
    current_gain_std: 0.01  # of that sensor
    soc_walk: 0.0072  # the count's random error over one full discharge
    # The voltage
    use_temperature: true  # false ignores the logged one, and judges it by the resistance
    offset_std_v: 0.0069  # the error of a good curve. One that is far off is allowed for too.
    noise_std_v: 0.0023  # of the mean voltage over 30 s, at rest
    hysteresis_span: 0.14  # the SOC change that crosses from one branch to the other
    # The cost
    hypotheses: 11  # for each third of the SOC range
    window_s: 40  # the bank takes one mean voltage a window

tune:
  space:
    socbank:
      start_reach: {distribution: loguniform, low: 0.15, high: 0.5}
      start_weight: {distribution: loguniform, low: 0.01, high: 10.0}
      current_offset_std: {distribution: loguniform, low: 0.0001, high: 0.01}
      current_gain_std: {distribution: loguniform, low: 0.001, high: 0.1}
      soc_walk: {distribution: loguniform, low: 0.001, high: 0.1}
      offset_std_v: {distribution: loguniform, low: 0.001, high: 0.03}
      noise_std_v: {distribution: loguniform, low: 0.0005, high: 0.02}
      hysteresis_span: {distribution: loguniform, low: 0.02, high: 0.5}
