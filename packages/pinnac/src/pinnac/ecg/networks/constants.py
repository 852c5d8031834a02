"""The rates, steps and classes of the networks' inputs and outputs."""

NETWORK_SFREQ = 120.0  # Hz, at which the detector and the rhythm network read a lead
BEAT_STEP = 4  # input samples for each beat logit
STATE_STEP = 16  # input samples for each "step": one output of signal states, and of rhythms
STEP_SECONDS = STATE_STEP / NETWORK_SFREQ  # the same in seconds

STATES = ("fast", "noise", "pulse")  # the detector's signal states: fast activity, noise, PPG
# The rhythm network's outputs. Several can hold at once, such as fibrillation and pacing.
RHYTHM_CLASSES = ("sinus", "af", "flutter", "svt", "av-block", "paced", "ventricular")
STRIP_CLASSES = ("sinus", "af", "other", "unreadable")  # those of the CinC Challenge 2017
N_SUMMARY_FEATURES = 14  # how many of the strip features, from the first, the strip head reads
