"""Calibrate the pretrained left/right hand decoder on a new subject's first ten trials.

Needs the package pa-tcnet. The subject is simulated. For your own recording, import `read_trials`
in place of `load_dataset`, and call `read_trials("run.edf", events={"T1": "left", "T2": "right"})`.
"""

from pa_tcnet import PATCNetClassifier
from physioprior import load_dataset

trials = load_dataset("simulated", subjects=[1])
calibration, test = trials[:10], trials[10:]

model = PATCNetClassifier.pretrained().calibrate(calibration, calibration.labels)
model.save("calibrated.safetensors")

# The file holds the calibration too. `pa-tcnet predict` and `pa-tcnet stream` also read it.
model = PATCNetClassifier.load("calibrated.safetensors")
accuracy = model.score(test, test.labels)
print(f"Accuracy on {len(test)} later trials: {accuracy:.0%}")
