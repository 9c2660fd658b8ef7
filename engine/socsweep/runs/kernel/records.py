"""The records that the loop and the harness share: one for a block's runs, and one for a sample."""

TILE_SAMPLES = 32  # that are sensed, stepped and scored at a time; a power of two

# Each run has its own value of these, and of the fields that conditions.py declares.
RUN_FIELDS = (
    "soc0",
    "noise_stream",  # its place in the tables of noise and warps
    # The rest are for `LaneSignals`.
    "first_row",  # in its table
    "delay",  # how many samples the run is ahead of the block's count
    "end",  # the block's count at which its log ends
    "own_history",  # `history`, `start` and `settled`, as samples of its own log
    "own_start",
    "own_settled",
    "waits",  # 1 while its estimator waits for the other runs, and else 0
)

# The runs of a block share these whole numbers.
BLOCK_FIELDS = (
    "history",  # the first sample that is seen
    "origin",  # the sample at which time begins
    "start",  # the first sample that is estimated
    "settled",  # the first after the settling time
    "shares_noise",  # whether all have the same `noise_stream`
    "received",  # how many places of a `LiveFeed` are filled
    "resumes",  # whether the estimator goes on from the state of its last call
)

SAMPLE_FIELDS = (
    # The harness writes what the sensors read,
    "voltage_v",
    "c_rate",
    "temperature_c",
    "own_sample",  # for `LaneSignals`: the place in each run's own log, or -1 in one that waits
    # and the loop writes the estimate.
    "soc",
    "variance",
)
