"""The kinds of gap in a log's time. The reader tells them apart, and kernels act on them."""

NO_GAP = 0
SKIPPED = 1  # the voltage carries on as if only the clock had moved
RESTED = 2
MOVED = 3  # charge moved, so the SOC is lost
