# @package _global_
# The Kalman filters as an engineer would set them up for a curve that is right. Each value
# follows from the reason beside it. docs/filters.md shows what a wrong curve then does.
preset: textbook
settings:
  ekf: &thevenin
    # Q for the SOC, per second. A count drifts by 0.6 points in an hour, as a sensor's gain
    # error of 1 % gives at 0.6 C.
    q_soc: 1.0e-8
    # Q for the polarisation, in V² per second. It lets Up stray by 1.2 mV at a τ of 30 s, which
    # is 5 % of a typical 25 mV.
    q_up: 1.0e-7
    # R, in V². One RC pair misses a real cell by about 10 mV, which dwarfs 1 to 2 mV of noise.
    r: 1.0e-4
    # R grows by this times the variance that ARLS still leaves in the voltage drop, so that a
    # circuit is not trusted before it is known. It is 1 mV of noise, squared, times the twenty or
    # so filtered rows that share it. It has no effect on a fixed circuit, or ARLS as printed.
    r_circuit: 2.0e-5
    p0_soc: 0.02  # P0 for the SOC: the start is 14 points wrong, as the RMS of 0, ±10 and ±20 is
    soc0_std: null  # how well the start is known; it takes the place of p0_soc
    p0_up: 1.0e-3  # P0 for the polarisation, in V²: a run may start under load, with 30 mV of it
    # The curve lies this far from the discharge to the charge branch. The paper's tests all
    # discharge the cell. Take 1 for a charge, and 0.5 for a cell that does both by turns.
    charge_weight: 0.0
    # a, in the forgetting factor. At an SOC of 0.2 or 0.8, ARLS remembers half an hour.
    forgetting_gain: 0.002
    # ARLS's first covariance and its bound, over the noise's variance: (0.1 V per C / 1 mV)².
    arls_p0: 1.0e+4
    # The time constant of each of the two poles on ARLS's rows, in whole seconds. It lies amid the
    # 10 to 100 s that ARLS is to find. 0 is Algorithm 1 as printed.
    arls_filter_s: 35
    # ARLS first takes up to this much of the log from before a run's start, in whole seconds.
    arls_history_s: 0
    fixed_circuit: false  # true turns ARLS off
    r0_ohm: null  # the fixed circuit, or ARLS's first guess; null for 0.05 / capacity_ah
    rp_ohm: null  # null for 0.03 / capacity_ah
    tau_s: 30.0  # Rp Cp
  ukf:
    <<: *thevenin
    # The textbook sigma points for a Gaussian: 1.4 standard deviations out.
    alpha: 1.0
    beta: 2.0
    kappa: 0.0
  bias_ekf:
    <<: *thevenin
    p0_bias: 1.0e-4  # P0 for the curve's offset, in V²: temperature and age move it by 10 mV
    q_bias: 1.0e-9  # Q for it, in V² per second: 2 mV in an hour
  ammkf:
    <<: *thevenin
    interval_length: 20  # L, in samples, as in most of the paper's tests
    filter_count: 5  # n
    # The last slope over the first. An LFP curve's step is ten times as steep as its plateau, and
    # a filter with a wrong SOC may take one for the other.
    slope_spread: 10.0
    min_slope_v: 0.02  # the least first slope, in volts per unit of SOC: that of the plateau
    sign_rule: ccm  # ccm as printed; mean for the mean innovation's sign; both for both sides
    acm_gate: 0.0  # slopes go to both sides while the ACM is below this times its expected value
    # The warm-up, on the given curve, lasts until all three of these hold.
    warmup_intervals: 2  # the CCM needs two
    warmup_s: 300  # ARLS has the circuit by then, whatever L is
    converged_v: 0.002  # the mean innovation moves no more than the noise in an interval
    causal: false  # false reports the interval's winner, which looks up to L samples ahead
