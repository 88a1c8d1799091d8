"""A program written against a release keeps working. Never edit the files in interfaces/."""

import json
from pathlib import Path

import pytest

from released.interface import REQUIRED, interface

RELEASES = sorted(Path(__file__).with_name("interfaces").glob("*.json"))


def breaks(released, present):
    """Names may be added, and so may parameters that are optional and move no other."""
    for name, before in released.items():
        if name not in present:
            yield f"{name} is gone"
            continue
        now = {(each, passed): default for each, passed, default in present[name]}
        for each, passed, default in before:
            if (each, passed) not in now:
                yield f"{name}: {each} is gone, or has moved"
            elif now.pop((each, passed)) != default and default != REQUIRED:
                yield f"{name}: {each} has another default"
        yield from (
            f"{name}: {new} is new and required" for new, _ in now if now[new, _] == REQUIRED
        )


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_the_released_interface_is_kept(release):
    assert list(breaks(json.loads(release.read_text()), interface())) == []


@pytest.mark.parametrize(
    ("now", "word"),
    [
        (None, "gone"),
        ([["b", "position 0", "1"], ["a", "position 1", "1"]], "moved"),
        ([["a", "position 0", "2"]], "default"),
        ([["a", "position 0", REQUIRED]], "default"),
        ([["a", "position 0", "1"], ["b", "keyword", REQUIRED]], "required"),
    ],
)
def test_each_kind_of_break_is_noticed(now, word):
    (found,) = breaks({"f": [["a", "position 0", "1"]]}, {"f": now} if now else {})
    assert word in found
