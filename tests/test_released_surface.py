"""What was public in a release keeps working. If a test here fails, mend the code, not the list."""

import json
from pathlib import Path

import pytest
import surface

RELEASES = {
    path.stem: json.loads(path.read_text(encoding="utf-8"))
    for path in Path(__file__).with_name("released").glob("*.json")
}


def losses(old, new):
    gone = [f"{name} is gone" for name in old if name not in new]
    changed = (
        f"{name} lacks {own}" for name in new for own in set(old.get(name, ())) - {*new[name]}
    )
    return [*gone, *changed]


def breaks(old, new):
    """Calls also fail if an argument moves, or if a new one has no default."""
    found = losses(old, new)
    for name in old.keys() & new.keys():
        by_place = [own for own in old[name] if not own.startswith(("*", "--"))]
        if by_place != new[name][: len(by_place)]:
            found.append(f"{name} has another order")
        added = set(new[name]) - set(old[name])
        found += [f"{name} needs {own}" for own in added if "=" not in own and "**" not in own]
    return found


@pytest.mark.parametrize("release", sorted({"fa86f6f", *RELEASES}))
def test_a_program_that_was_written_for_a_release_still_fits(release):
    assert breaks(RELEASES[release]["names"], surface.names()) == []
    assert breaks(RELEASES[release]["flags"], surface.flags()) == []
    assert losses(RELEASES[release]["choices"], surface.choices()) == []


@pytest.mark.parametrize(
    ("now", "fits"),
    [
        ({"f": ["X", "y=1", "z=2", "*seed=0", "*new=3"], "g": ["a"]}, True),
        ({}, False),
        ({"f": ["X", "y=1"]}, False),
        ({"f": ["X", "y=2", "*seed=0"]}, False),
        ({"f": ["X", "*y=1", "*seed=0"]}, False),
        ({"f": ["X", "z=2", "y=1", "*seed=0"]}, False),
        ({"f": ["X", "y=1", "*seed=0", "*new"]}, False),
    ],
)
def test_each_kind_of_break_is_noticed(now, fits):
    assert (breaks({"f": ["X", "y=1", "*seed=0"]}, now) == []) == fits
