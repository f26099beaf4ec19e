"""A block's mean by its name, and the mass that it gives a witness."""

import numpy as np

from sdpcli.backends.means.factors import bound_doubt, bound_root
from sdpcli.backends.means.geometric import Geometric
from sdpcli.backends.means.harmonic import Harmonic
from sdpcli.backends.means.mean import Mean
from sdpcli.base.arrays import Array, in_double
from sdpcli.base.errors import InputError
from sdpcli.model.blocks import Block

MEANS: dict[str, type[Mean]] = {
    "harmonic": Harmonic,
    "geometric": Geometric,
}


def mean_of(block: Block) -> Mean:
    if block.mean not in MEANS:
        raise InputError(f"the solver has no smooth mean {block.mean!r}; give one of {', '.join(MEANS)}")
    return MEANS[block.mean](bound_root(block))


def mass(block: Block, part: Array) -> float:
    """Return the least <M, W W'> over the M whose mean is 1."""
    mean = mean_of(block)
    image = mean.bound_root.T @ _real_form(block, part)
    return mean.mass(image) if np.isfinite(image).all() else 0.0


def mass_error(block: Block, part: Array) -> float:
    """Estimate what rounding can add to `mass`, here or in a checker."""
    part = in_double(part)
    doubt = bound_doubt(block) + mean_of(block).mass_doubt(_real_form(block, part))
    return doubt and doubt * mass(block, part)


def _real_form(block: Block, part: Array) -> Array:
    return np.r_[part.real, part.imag] if block.is_complex else part
