"""The time and the current at which the physics heads are read."""

DURATION = 40.0  # model time units
MOST_CURRENT = 0.1
EARLY = 3.0  # model time units: both upstrokes are over by then, and need a clock of their own
TEST_TIMES, TEST_CURRENTS = 5, 3  # the grid over which a prediction averages
