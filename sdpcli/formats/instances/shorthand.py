"""The shorthand for an instance: two arrays, P and C, each d x n x n, n x d or of length d."""

import warnings
from collections.abc import Callable, Collection, Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError, InputWarning
from sdpcli.base.text import quoted
from sdpcli.model.blocks import Block, DenseBlock, DiagonalBlock, SparseBlock
from sdpcli.model.instance import Instance
from sdpcli.model.validation.checks import checked

NAMES = ("P", "C")

Axes: TypeAlias = tuple[int | None, ...]
"""Where each axis of an n x d or d x n x n array comes from. None is a new axis of length 1."""

_SHAPES = "d x n x n, n x d for linear inequalities, or d numbers for one"
_MATLAB_NUMBERS = ("double", "single", "logical", "sparse", "int", "uint")


def from_arrays(packing: Any, covering: Any) -> Instance:
    """Return the checked instance of P and C. Either may also be sparse (n x d), or d sparse matrices."""
    given = [as_array(value, name) for value, name in zip((packing, covering), NAMES, strict=True)]
    shapes = [(len(a), *a[0].shape) if isinstance(a, list) else a.shape for a in given]
    _, arrangements = arrange(
        shapes, lambda k, axis: np.zeros(()) if isinstance(given[k], list) else given[k].take(0, axis)
    )
    first, second = (block_of(a, axes) for a, axes in zip(given, arrangements, strict=True))
    return checked(Instance((first,), (second,)))


def arrange(
    shapes: Sequence[tuple[int, ...]], first_slice: Callable[[int, int], Array], *, order_known: bool = True
) -> tuple[int, list[Axes]]:
    """Return d, and how to read P and C, or refuse shapes that have no single meaning.

    Args:
        first_slice: (k, axis) -> the first slice of array k along that axis. It is asked of cubes only.
        order_known: false for plain HDF5, where a column-major program leaves no mark but reversed shapes.
    """
    axes = [axes_of(shapes[k], k, first_slice) for k in range(2)]
    counts = [_variables(shape, order) for shape, order in zip(shapes, axes, strict=True)]
    for k, other in ((0, 1), (1, 0)):
        in_doubt = not order_known and shapes[other] == (counts[other],) * 2
        if counts[k] != counts[other] and shapes[k] == (counts[other], 1) and not in_doubt:
            axes[k], counts[k] = (1, 0), counts[other]  # a column of d numbers
    if counts[0] != counts[1]:
        remedy = f"Give each as {_SHAPES}."
        ends = [{shape[0], shape[-1]} if shape else {1} for shape in shapes]
        if ends[0] & ends[1]:
            remedy += " An array may be transposed"
            remedy += (
                "."
                if order_known
                else (
                    ": if the file is column-major, from MATLAB or Julia, add the root attribute "
                    "order = 'column-major'."
                )
            )
        raise InputError(
            f"P has shape {shapes[0]}, which is {counts[0]} variables, but C has shape {shapes[1]}, which is "
            f"{counts[1]}. {remedy}"
        )
    for name, shape, order in zip(NAMES, shapes, axes, strict=True):
        if order == (2, 0, 1):
            message = f"{name} has shape {shape}, so it is read as n x n x d, with the variables last."
            warnings.warn(message, InputWarning, stacklevel=2)
    return counts[0], axes


def require_names(names: Collection[str], alternative: str = "") -> None:
    if not all(name in names for name in NAMES):
        found = ", ".join(quoted(name) for name in sorted(names)[:8]) or "nothing"
        raise InputError(f"an instance has {alternative}arrays named P and C, but this file holds {found}.")
    if "bound" in names or "B" in names:
        message = "Only P and C are read, so both bounds are the identity; the full HDF5 format has `bound`."
        warnings.warn(message, InputWarning, stacklevel=2)


def require_numeric_class(name: str, matlab_class: str) -> None:
    if not matlab_class.startswith(_MATLAB_NUMBERS):
        remedy = f"stack its matrices with {name} = cat(3, {name}{{:}})" if matlab_class == "cell" else None
        raise InputError(f"{name} has the MATLAB class {quoted(matlab_class)}; {remedy or 'save numbers'}.")


def axes_of(shape: tuple[int, ...], k: int, first_slice: Callable[[int, int], Array]) -> Axes:
    if len(shape) > 3 or 0 in shape or (len(shape) == 3 and shape[1] not in (shape[0], shape[2])):
        raise InputError(f"{NAMES[k]} has shape {shape}; it must be {_SHAPES}.")
    if len(shape) < 3:
        return [(None, None), (None, 0), (0, 1)][len(shape)]
    last = shape[1] != shape[2]
    if shape[0] == shape[1] == shape[2]:
        # Only symmetry can tell. A wrong choice is harmless: the input check then refuses the matrices.
        last = not _is_hermitian(first_slice(k, 0)) and _is_hermitian(first_slice(k, 2))
    return (2, 0, 1) if last else (0, 1, 2)


def _variables(shape: tuple[int, ...], axes: Axes) -> int:
    axis = axes[0] if len(axes) == 3 else axes[1]
    return 1 if axis is None else shape[axis]


def _is_hermitian(matrix: Array) -> bool:
    with np.errstate(all="ignore"):
        matrix = matrix.astype(complex)
        return bool(abs(matrix - matrix.conj().T).max() <= 1e-6 * abs(matrix).max())


def as_array(value: Any, name: str) -> Any:
    """Return an array, a sparse matrix, or a list of square sparse matrices."""
    if sp.issparse(value):
        return value if value.ndim == 2 else value.toarray()
    if isinstance(value, list | tuple) and any(sp.issparse(item) for item in value):
        shapes = {np.shape(item) for item in value}
        if len(shapes) > 1 or len(shape := shapes.pop()) != 2 or shape[0] != shape[1]:
            raise InputError(f"{name} must be a list of square matrices of one size.")
        return [sp.coo_array(item) for item in value]
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} is ragged; it must be {_SHAPES}.") from None
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} does not hold numbers; it must be {_SHAPES}.")
    return array


def block_of(array: Any, axes: Axes) -> Block:
    if isinstance(array, list):
        return _sparse_block(array)
    if len(axes) == 3:
        return DenseBlock(array.transpose(axes))
    if None in axes:
        return DiagonalBlock(array.reshape(1, -1))
    return DiagonalBlock(array if axes == (0, 1) else array.T)


def _sparse_block(matrices: list[Any]) -> SparseBlock:
    """List both triangles, with a zero wherever only the mirror image is stored, for the symmetry check."""
    size = matrices[0].shape[0]
    variable = np.repeat(np.arange(len(matrices)), [matrix.nnz for matrix in matrices])
    row, col, value = (
        np.concatenate([getattr(m, part) for m in matrices]) for part in ("row", "col", "data")
    )
    at = np.concatenate([variable * size + row, variable * size + col]), np.concatenate([col, row])
    stacked = sp.coo_array((np.concatenate([value, np.zeros_like(value)]), at), (len(matrices) * size, size))
    stacked.sum_duplicates()
    variable, row = np.divmod(stacked.row, size)
    return SparseBlock(variable, row, stacked.col, stacked.data, (len(matrices), size))
