"""The ranges of time and current over which the physics heads are evaluated."""

DURATION = 40.0  # model time units
MAX_CURRENT = 0.1
UPSTROKE_DURATION = 3.0  # model time units; both upstrokes are over by then
N_TEST_TIMES, N_TEST_CURRENTS = 5, 3  # the grid over which a prediction averages
