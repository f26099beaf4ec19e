"""From the working factor to a witness of the instance, and the lower bound that it shows."""

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, squared_row_norms
from sdpcli.engines.lowrank import tuning
from sdpcli.engines.lowrank.standard_form import UnitForm
from sdpcli.kernels.dense import scaled_rows
from sdpcli.kernels.sparse import product
from sdpcli.linalg.products import principal_part
from sdpcli.model.blocks import Block


def compressed(form: UnitForm, factor: Array, slack: Array, share: float) -> Array:
    """Drop the principal directions that together hold at most `share` of the factor, weighed by `slack`.

    Near a stationary point the bound falls only with the square of that share.
    """
    part = principal_part(factor, share, (slack / max(slack.max(), 1e-300)).astype(factor.dtype))
    return factor if part is factor else with_norms_of(form, part, factor)


def with_norms_of(form: UnitForm, part: Array, factor: Array) -> Array:
    """Return `part` with each group scaled to the norm that it has in `factor`."""
    wanted, found = (form.by_group(np.add, squared_row_norms(block)) for block in (factor, part))
    return scaled_rows(part, form.by_row(np.sqrt(wanted / np.maximum(found, 1e-30))))


def stored_factor(form: UnitForm, factor: Array) -> Array:
    """Return the (n, k) factor of Z in the instance's rows, at a scale that its precision can hold."""
    scale = form.scale / form.scale.max()
    wide = scale.min(where=scale > 0, initial=1.0) * tuning.SINGLE_RANGE < 1
    dtype = np.float64 if wide else factor.dtype
    # Each row of the instance takes at most one of the factor.
    places = form.rows, np.arange(len(factor))
    stored = product(
        sp.csr_array((scale[form.rows], places), (len(scale), len(factor))), factor.astype(dtype, copy=False)
    )
    if len(form.floor_rows):
        # What a group leaves of its variable's budget goes to the row that sets the floor.
        spare = np.ones(len(form.floor))
        spare[form.variables] -= form.by_group(np.add, squared_row_norms(factor))
        spare = np.maximum(spare[form.structure.owner[form.floor_rows]], 0)
        stored[form.floor_rows, 0] = scale[form.floor_rows] * np.sqrt(spare)
    return stored


def lower_bound(form: UnitForm, cover: Block, stored: Array) -> float:
    """Return <B, Z> / max_i (<C_i, Z> / c_i) for Z = W W', in float64 from the instance's own numbers."""
    most = float((cover.inner(stored) / form.structure.cost).max())
    return cover.bound_inner(stored) / most if most > 0 else 0.0
