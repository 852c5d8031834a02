"""Print the rhythm, heart rate, ventricular beats and episodes of each ECG file.

Needs the package pinnac. Usage: python summarise_ecgs.py 100.hea holter.edf watch.csv
"""

import sys
from collections import Counter

import pinnac
from physioprior import InputError

for path in sys.argv[1:]:
    try:
        analysis = pinnac.analyse(path)
    except InputError as error:  # the message names the cause and a remedy
        print(f"{path}: {error}", file=sys.stderr)
        continue

    print(f"{path}: rhythm {analysis.rhythm}")
    if analysis.heart_rate["mean"] is not None:
        print(f"  mean heart rate: {analysis.heart_rate['mean']:.0f} bpm")
    print(f"  ventricular beats: {(analysis.labels == 'V').sum()} of {len(analysis.labels)}")
    for kind, count in Counter(episode.kind for episode in analysis.episodes).items():
        print(f"  {kind} episodes: {count}")
