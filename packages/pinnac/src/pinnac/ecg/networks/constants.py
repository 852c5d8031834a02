"""The rates, steps and classes of the networks' inputs and outputs."""

RATE = 120.0  # Hz, at which the detector and the rhythm network read a lead
BEAT_STEP, STATE_STEP = 4, 16  # samples for each output
STEP = STATE_STEP / RATE  # seconds for each signal state, and for each rhythm

STATES = ("fast", "noise", "pulse")  # of the signal, from the detector
# From the rhythm network. Several can hold at once, such as fibrillation and pacing.
RHYTHM_CLASSES = ("sinus", "af", "flutter", "svt", "av-block", "paced", "ventricular")
STRIP_CLASSES = ("sinus", "af", "other", "unreadable")  # those of the CinC Challenge 2017
FACTS = 14  # the strip features that the strip head reads too
