"""Column generation: most variables of a design or a cover end at zero, and only need pricing now and then.

Every method with a working set solves on its members, prices the others, and lets in those that pay most.
What a price is, and which members may leave, is the method's own affair.
"""

import numpy as np

from sdpcli.base.arrays import Array

MANY = 500_000
"""From so many values, a sample of every `SAMPLE_STEP`-th one finds the highest sooner."""

SAMPLE_STEP = 101


class Columns:
    """The `active` ones among `count` columns, in the method's own order. None stands for all."""

    def __init__(self, count: int, active: Array | None = None) -> None:
        self.count = count
        self.active = active
        self._drops = np.zeros(count, np.uint8)

    @property
    def members(self) -> Array:
        return np.arange(self.count) if self.active is None else self.active

    @property
    def mask(self) -> Array:
        mask = np.zeros(self.count, bool)
        mask[self.members] = True
        return mask

    def everywhere(self, x: Array) -> Array:
        """Return the members' `x`, with zeros for the others."""
        return x if self.active is None else scattered(x, self.active, self.count)

    def entering(self, price_ratios: Array, above: float, most: int, among: Array | None = None) -> Array:
        """Return up to `most` columns outside the set, the best of those that are worth more than `above`.

        `price_ratios` are those of all columns, or of the sorted `among`, which must include the members.
        """
        pays = price_ratios > above
        pays[self.members if among is None else np.searchsorted(among, self.members)] = False
        paying = np.flatnonzero(pays)
        best = paying[highest(price_ratios[paying], most)]
        return best if among is None else among[best]

    def returned(self, times: int) -> Array:
        """Mark the members that have left and come back so many `times`.

        They hold the dual in place, and to drop them again would go round in circles.
        """
        return self._drops[self.members] >= times

    def renew(self, entering: Array, stays: Array | None = None) -> None:
        """Keep the members that `stays` marks, or all, and put `entering` after them."""
        members = self.members
        if stays is not None:
            self._drops[members[~stays]] += 1
            members = members[stays]
        self.active = np.concatenate([members, entering])


def highest(values: Array, count: int) -> Array:
    """Return the places of the `count` highest values."""
    if count >= len(values):
        return np.arange(len(values))
    if len(values) > max(MANY, 30 * count):  # a sample gives a cut-off, which saves two copies of them all
        sample = np.sort(values[::SAMPLE_STEP])
        above = np.flatnonzero(values >= sample[-2 * count // SAMPLE_STEP - 20])
        if count < len(above) < len(values) / 2:
            return above[np.argpartition(-values[above], count)[:count]]
    return np.argpartition(-values, count)[:count]


def scattered(values: Array, places: Array, length: int) -> Array:
    out = np.zeros(length)
    out[places] = values
    return out
