"""The one place that recognises left and right in the names of classes."""

import re
from collections.abc import Iterable

from physioprior._utils.errors import InputError, format_list

_SIDE = re.compile(r"left|right|^[lr](?=h?$)")
_OTHER_SIDE = {"left": "right", "right": "left", "l": "r", "r": "l"}
_NO_HAND = re.compile(r"foot|feet|leg|knee|ankle")


def hand_indices(classes: Iterable[object]) -> tuple[int, int]:
    """The places of the left and the right hand among ``classes``."""
    names = [str(label) for label in classes]
    found = [
        [place for place, name in enumerate(names) if hand_side(name) == side] for side in "lr"
    ]
    if [len(places) for places in found] != [1, 1]:
        raise InputError(
            f"the classes {format_list(names)} do not name one left and one right hand."
        )
    return found[0][0], found[1][0]


def hand_side(label: object) -> str | None:
    """``"l"``, ``"r"``, or None for any other class. A side without a limb is a hand."""
    name = str(label).lower()
    sides = {side[0] for side in _SIDE.findall(name)}
    return sides.pop() if len(sides) == 1 and not _NO_HAND.search(name) else None


def mirror_images(classes: Iterable[object]) -> list[int] | None:
    """Left and right swap, and a class without a side stays. A side without its pair cannot."""
    names = [str(label).lower() for label in classes]
    swapped = [_SIDE.sub(lambda side: _OTHER_SIDE[side[0]], name) for name in names]
    if swapped == names or set(swapped) != set(names) or len(set(names)) < len(names):
        return None
    return [names.index(name) for name in swapped]


def class_index(label: object, classes: Iterable[object]) -> int | None:
    """The class that has this name, or else the only one that names the same hand."""
    names = [str(name) for name in classes]
    if str(label) in names:
        return names.index(str(label))
    same = [
        place for place, name in enumerate(names) if hand_side(name) == (hand_side(label) or "")
    ]
    return same[0] if len(same) == 1 else None
