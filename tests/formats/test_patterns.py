"""Before Python 3.11.5, a possessive group that fails halfway keeps what it took, unless it is atomic."""

import re
from pathlib import Path

import sdpcli

# An escape, a set, or a bracket, with what opens the group or with a possessive quantifier after it.
PART = re.compile(r"\\.|\[(?:\\.|[^\]\\])+\]|\((?:\?>)?|\)(?:[*+?]\+)?")


def faulty_groups(line):
    """Yield where each group opens that is possessive and not atomic."""
    opened = []
    for part in PART.finditer(line):
        if part[0].startswith("("):
            opened.append(part)
        elif part[0].startswith(")") and opened:
            opening = opened.pop()
            if part[0] != ")" and opening[0] != "(?>":
                yield opening.start()


def test_every_possessive_group_is_atomic():
    assert list(faulty_groups(r"(?>a(?:[)e]\d)?+\))*+")) == [4]
    for path in Path(sdpcli.__file__).parent.rglob("*.py"):
        for line in path.read_text().splitlines():
            assert not list(faulty_groups(line)), f"{path}: write (?>...) for (?:...) in {line.strip()}"
