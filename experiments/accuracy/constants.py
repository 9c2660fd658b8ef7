"""The numbers of `socbank` that fit.py fits, and the round values that every fit starts from.

Currents are C-rates and resistances are volts per C, so none depends on the cell's size.
"""

SETTINGS = {  # conf/settings/socbank.yaml explains these
    "soc_walk": 0.01,
    "offset_std_v": 0.005,
    "noise_std_v": 0.002,
    "hysteresis_span": 0.1,
}
CONSTANTS = {
    # The curve
    "least_hysteresis_v": 0.002,  # half the gap of a cell whose branches coincide
    "gap_share": 0.5,  # the share of the branches' gap that stays at rest
    "hysteresis_size_std": 0.3,  # the spread of that share
    "first_place_std": 0.3,  # the spread of the place between the branches at the start
    "crossing_error": 0.2,  # the error of one crossing between them, over half of their gap
    "lone_curve_std_v": 0.01,  # further spread of the curve's offset, if it has one branch
    "curve_error_v": 0.003,  # its error that passes with the SOC
    "step_error": 0.02,  # the SOC by which a step of it may be out of place
    # The polarisation
    "main_resistance": 0.05,  # the prior of the main RC pair's resistance
    "main_resistance_std": 0.05,  # its spread
    "slow_tau_s": 500.0,  # of the slow pair
    "saturation_rate": 0.1,  # the current at which its effects reach half their size
    "lag_soc": 0.02,  # how far the SOC at the surface then trails the mean
    "lag_std": 0.5,  # the spread of that between cells, as a share of it
    "rise_to_empty": 0.005,  # the resistance gained near an end, times the squared distance to it
    "rise_to_full": 0.002,
    "rise_reach": 0.05,  # added to that distance
    "relaxation_v": 0.03,  # what the load before the start may have left
    "relaxation_stays": 0.2,  # the share of it that stays, as hysteresis
    "rc_walk": 2.0,  # the relative change of R1 and R2 over one full discharge
    "rise_walk": 1.0,  # and that of the rise
    # A start under load. The excess is the voltage's drop beyond a warm cell's.
    "usual_drop_v": 0.1,  # that drop at rest
    "usual_drop_per_c": 0.15,
    "excess_relaxation": 1.0,  # what the load before the start may have left, over the excess
    "excess_resistance": 0.7,  # the further spread of R1 and R2, over the excess
    # The temperature
    "cold_exponent": 1.0,  # the log of the coldness at 0 °C
    "room_resistance": 0.05,  # R1 + R2 at a coldness of 1, for logs with no temperature
    "sag_v": 0.005,  # how far the curve falls for each unit of coldness
    "most_sag_coldness": 4.0,  # the largest coldness that counts for that, if it is inferred
    "cold_lag": 0.3,  # how much `lag_soc` grows for each unit of coldness
    # The model's error under load
    "load_noise": 0.1,  # the part that is new in each window, over the polarisation
    "polarisation_error": 0.1,  # the part that lasts a minute
    "usual_nis": 0.1,  # their scale is learnt so that innovation² / variance averages this
    # The weight of a window's evidence
    "tempering_scale": 1.0,
    "misfit_discount": 0.02,  # how fast it falls as that scale grows
    "log_variance_share": 0.3,  # the share of log(variance) that a hypothesis pays
    "cold_discount": 0.2,  # how fast the weight falls with the coldness
    "outlier_discount": 0.5,  # and with the likely hypotheses' NIS
    "settling_s": 1.0,  # the time at which it has reached half
    "rounding_error": 0.3,  # the lasting error of a rounded voltage, over its resolution
    # A count that is wrong
    "jump_chance": 1e-6,  # that it is a whole slot out, at each mixing
    "faulty_gain_std": 0.02,  # how far off the sensor's gain may then be
}
# The fit leaves these as they are, for its worn cells all age by one rule. See docs/ageing.md.
WEAR = {
    "worn_odds": 0.1,  # that the cell is worn
    "worn_gain_std": 0.12,  # how far off its capacity may then be
    "stretch_share": 0.1,  # the share of a lost capacity by which the curve's steps move
    "stretch_spread": 0.3,  # how far they may be from there, over `capacity_std`
    "lithium_walk": 0.005,  # the lithium that a day of use may cost
    "graphite_walk": 0.02,  # and the graphite
}
