"""The ``Tracker`` of ``predict`` and ``stream``, and describing its decisions."""

from collections import Counter
from collections.abc import Mapping, Sequence

from physioprior._utils.errors import InputError, check_number, format_count, format_list
from physioprior.cli.arguments import DecodingArgs
from physioprior.models.eeg import EEGClassifier
from physioprior.models.tracking.tracker import Tracker
from physioprior.signals.laterality import hand_side

# For sliding windows of a model of the hands. docs/decisions.md has what they achieve.
_THRESHOLD_WITH_REST, _THRESHOLD_WITHOUT_REST, _DWELL_SECONDS = 0.5, 0.9, 0.5
_NOTABLE_GAIN = 1.25  # or its inverse


def check_decoding_args(args: DecodingArgs, *, is_sliding: bool) -> None:
    if args.threshold is not None:
        check_number("--threshold", args.threshold, 0, 1)
    if args.dwell is not None:
        check_number("--dwell", args.dwell, 0, 3600)
    if args.dwell and not is_sliding:
        raise InputError("--dwell is for windows that slide by --step. Leave it out at cues.")


def make_tracker(
    model: EEGClassifier, args: DecodingArgs, step: float | None, *, is_continuous: bool = True
) -> Tracker:
    """``step`` is None for trials at cues and for epochs, where no one is meant to be resting."""
    threshold = dwell = 0.0
    if step and not args.static and any(map(hand_side, model.classes_)):
        threshold = _THRESHOLD_WITH_REST if model._detects_rest else _THRESHOLD_WITHOUT_REST
        dwell = 0.0 if args.threshold == 0 else _DWELL_SECONDS
    return Tracker(
        model,
        step,
        threshold=threshold if args.threshold is None else args.threshold,
        dwell=dwell if args.dwell is None or not step else args.dwell,
        drift=is_continuous,
        static=args.static,
    )


def describe_fault_counts(faults: Sequence[Mapping[str, str]], unit: str) -> str:
    """Such as "C3 is flat in 9 of 12 trials", for the faults of each trial. Empty without any."""
    counts = Counter(fault for window in faults for fault in window.items())
    groups: dict[tuple[str, int], list[str]] = {}
    for (name, fault), count in counts.most_common():
        groups.setdefault((fault, count), []).append(name)
    parts = [
        f"{format_list(names, 8)} {'is' if len(names) == 1 else 'are'} {fault} in {count}"
        for (fault, count), names in groups.items()
    ]
    if not parts:
        return ""
    parts[0] += f" of {format_count(len(faults), unit)}"
    return "; ".join(parts[:6]) + ("; and others in fewer" if parts[6:] else "")


def describe_gains(gains: Mapping[str, float]) -> str:
    """Empty unless an electrode's gain has changed notably."""
    changed = [
        f"{name} × {gain:.2f}"
        for name, gain in gains.items()
        if not 1 / _NOTABLE_GAIN < gain < _NOTABLE_GAIN
    ]
    if not changed:
        return ""
    return f"these gains have drifted, and are corrected: {format_list(changed, 6)}."
