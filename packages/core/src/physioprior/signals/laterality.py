"""Recognising left, right and rest in the names of classes."""

import re
from collections.abc import Iterable

from physioprior._utils.errors import InputError, format_list

SIDE = re.compile(r"left|right|^[lr](?=h?$)")
_LOWER_LIMB = re.compile(r"foot|feet|leg|knee|ankle")


def hand_indices(classes: Iterable[object]) -> tuple[int, int]:
    """Return the indices of the left and the right hand among `classes`."""
    names = [str(label) for label in classes]
    sides = [hand_side(name) for name in names]
    if sides.count("l") != 1 or sides.count("r") != 1:
        raise InputError(
            f"the classes {format_list(names)} do not name one left and one right hand."
        )
    return sides.index("l"), sides.index("r")


def hand_side(label: object) -> str | None:
    """Return "l" or "r" for a hand, and None otherwise. A side that names no limb is a hand."""
    name = str(label).lower()
    sides = {side[0] for side in SIDE.findall(name)}
    return sides.pop() if len(sides) == 1 and not _LOWER_LIMB.search(name) else None


def is_rest(label: object) -> bool:
    return str(label).strip().lower() == "rest"


def class_index(label: object, classes: Iterable[object]) -> int | None:
    """Find the class with this name, or else the only class that names the same hand."""
    names = [str(name) for name in classes]
    if str(label) in names:
        return names.index(str(label))
    side = hand_side(label)
    same_hand = [index for index, name in enumerate(names) if side and hand_side(name) == side]
    return same_hand[0] if len(same_hand) == 1 else None
