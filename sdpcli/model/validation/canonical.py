"""Check the shapes, types and symmetry of one block, and put its arrays in their standard form."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import CHUNK_ENTRIES, Array, Matrix, row_chunks, to_dense
from sdpcli.base.errors import InputError
from sdpcli.model.blocks import Block, DenseBlock, DiagonalBlock, FactoredBlock, SparseBlock
from sdpcli.model.validation.places import Place

ASYMMETRY = 1e-8
"""Mirrored entries may differ by this much, relative to the size that `asymmetric` gives their pair."""

LARGEST_FACTOR = 1e150
"""A larger entry of a vector would overflow in v v*."""


def canonical(block: Block, place: Place, owned: bool = False) -> Block:
    """Return the same block with float64 or complex128 members, sorted and without repeats."""
    if isinstance(block, DiagonalBlock):
        matrix = _numbers(block.matrix, 2, place, "matrix", variable_axis=1)
        block = replace(block, matrix=_real(matrix, place, "matrix"))
    elif isinstance(block, FactoredBlock):
        block = _factored(block, place)
    elif isinstance(block, SparseBlock):
        block = _sparse(block, place)
    elif isinstance(block, DenseBlock):
        block = _dense(block, place, owned)
    else:
        raise InputError(f"{place.block} is a {type(block).__name__}; give one of the four kinds of block.")
    if block.size < 1:
        raise InputError(f"{place.block} has size 0; remove it, or give it at least one row.")
    return replace(block, bound=_bound(block, place), ignore=_ignore(block, place), limit=bool(block.limit))


def precision(*arrays: Any) -> float:
    """Return the relative rounding error of the narrowest floating-point type among `arrays`, or 0."""
    types = [a.dtype for a in arrays if hasattr(a, "dtype") and a.dtype.kind in "fc"]
    return max((float(np.finfo(dtype).eps) for dtype in types), default=0.0)


def asymmetric(
    entry: Array, mirror: Array, first: Array, second: Array, tolerance: float = ASYMMETRY
) -> Array:
    """Tell where A_ij and the conjugate `mirror` of A_ji differ by more than rounding, given A_ii and A_jj.

    A pair is judged by its own size and by sqrt(A_ii A_jj), so a large entry elsewhere excuses nothing.
    """
    size = np.maximum(np.maximum(abs(entry), abs(mirror)), np.sqrt(abs(first)) * np.sqrt(abs(second)))
    return abs(entry / 2 - mirror / 2) > tolerance / 2 * size


def asymmetric_entry(matrix: Matrix, tolerance: float) -> tuple[int, int] | None:
    """Return the first (row, column) at which a dense or CSR matrix is `asymmetric`, if there is one."""
    rows, cols = (matrix != matrix.conj().T).nonzero()
    if not len(rows):
        return None
    diagonal = matrix.diagonal()
    differ = asymmetric(
        matrix[rows, cols], matrix[cols, rows].conj(), diagonal[rows], diagonal[cols], tolerance
    )
    return (int(rows[differ][0]), int(cols[differ][0])) if differ.any() else None


def sort_entries(variable: Array, row: Array, col: Array, size: int) -> tuple[Array | slice, Array]:
    """Return the stable order by (variable, row, col), and where in it an entry is repeated by the next."""
    order: Array | slice = slice(None)
    if (int(variable.max(initial=0)) + 1) * size**2 >= 2**63:
        order = np.lexsort((col, row, variable))
        same = [np.diff(index[order]) == 0 for index in (variable, row, col)]
        return order, np.flatnonzero(same[0] & same[1] & same[2])
    key = variable.astype(np.int64)
    for index in (row, col):
        key *= size
        key += index
    if (key[1:] < key[:-1]).any():
        order = np.argsort(key, kind="stable")
        key = key[order]
    return order, np.flatnonzero(key[1:] == key[:-1])


def _numbers(given: Any, ndim: int, place: Place, member: str, variable_axis: int | None = None) -> Matrix:
    """Return `given` as a finite C-contiguous array, or as a csr_array in canonical format."""
    what = f"{place.block}: `{member}`"
    array = given if sp.issparse(given) and given.ndim == ndim == 2 else _plain(given, what)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{what} holds values of type {array.dtype}; give numbers.")
    if array.ndim != ndim:
        raise InputError(f"{what} has shape {array.shape}; it must have {ndim} dimension{'s' * (ndim > 1)}.")
    dtype = np.complex128 if array.dtype.kind == "c" else np.float64
    with np.errstate(over="ignore", invalid="ignore"):
        array = _csr(array, dtype, what) if sp.issparse(array) else np.ascontiguousarray(array, dtype)
    values = array.data if sp.issparse(array) else array.reshape(-1)
    for chunk in row_chunks(len(values), 1):
        finite = np.isfinite(values[chunk])
        if not finite.all():
            at = chunk.start + int(finite.argmin())
            index = _position(array, at)
            whose = place.block if variable_axis is None else place.matrix(index[variable_axis])
            raise InputError(
                f"{whose}: `{member}` is {'NaN' if np.isnan(values[at]) else 'infinite'} at {list(index)}; "
                "every entry must be a finite number."
            )
    if dtype is np.complex128 and not np.imag(values).any():
        return array.real.copy()
    return array


def _plain(given: Any, what: str) -> Array:
    try:
        return np.asarray(to_dense(given))
    except ValueError:
        raise InputError(f"{what} is ragged; give rows of equal length.") from None


def _position(array: Matrix, at: int) -> tuple[int, ...]:
    if sp.issparse(array):
        return int(np.searchsorted(array.indptr, at, "right")) - 1, int(array.indices[at])
    return tuple(int(i) for i in np.unravel_index(at, array.shape))


def _csr(given: Matrix, dtype: type, what: str) -> Matrix:
    if given.format in ("csr", "csc"):
        # scipy's compiled routines trust these arrays, and would read outside them.
        pointers, indices = given.indptr, given.indices
        width = given.shape[given.format == "csr"]
        if (pointers[1:] < pointers[:-1]).any():
            raise InputError(f"{what} is not a valid sparse matrix: `indptr` must not decrease.")
        if len(indices) and not 0 <= indices.min() <= indices.max() < width:
            raise InputError(f"{what} is not a valid sparse matrix: `indices` must be from 0 to {width - 1}.")
    matrix = sp.csr_array(given.astype(dtype, copy=False))
    if not matrix.has_canonical_format or not matrix.data.all():
        matrix = matrix.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    return matrix


def _real(array: Matrix, place: Place, member: str) -> Matrix:
    if not np.iscomplexobj(array):
        return array
    if (abs(array.imag) - ASYMMETRY * abs(array.real)).max() > 0:
        raise InputError(f"{place.block}: `{member}` is complex, but a Hermitian matrix has a real diagonal.")
    return array.real.copy()


def _indices(given: Any, length: int, count: int | None, place: Place, member: str) -> Array:
    """Return `given` as `length` integers from 0 to count - 1."""
    what = f"{place.block}: `{member}`"
    array = _plain(given, what)
    if array.shape != (length,):
        raise InputError(f"{what} has shape {array.shape}; it must be a list of {length} indices.")
    if array.dtype.kind not in "iuf" or (array.dtype.kind == "f" and (array != np.floor(array)).any()):
        raise InputError(f"{what} must hold whole numbers.")
    count = 2**31 if count is None else count
    if length and not (array.min() >= 0 and array.max().item() < count):
        at = int(array.argmin() if array.min() < 0 else array.argmax())
        raise InputError(f"{what} is {array[at]} at [{at}]; it counts from 0, and must be below {count}.")
    return np.ascontiguousarray(array, array.dtype if array.dtype == np.int32 else np.int64)


def _factored(block: FactoredBlock, place: Place) -> FactoredBlock:
    vectors = _numbers(block.vectors, 2, place, "vectors", 0 if block.owner is None else None)
    parts = (vectors.data if sp.issparse(vectors) else vectors.reshape(-1)).view(np.float64)
    if max(parts.max(initial=0), -parts.min(initial=0)) > LARGEST_FACTOR:
        raise InputError(f"{place.block}: `vectors` has entries above {LARGEST_FACTOR:g}; scale them down.")
    rows = vectors.shape[0]
    if block.owner is None:
        if block.count not in (None, rows):
            raise InputError(f"{place.block} has {rows} vectors for {block.count} variables; add `owner`.")
        return replace(block, vectors=vectors, count=None)
    owner = _indices(block.owner, rows, block.count, place, "owner")
    count = int(owner.max(initial=-1)) + 1 if block.count is None else int(block.count)
    if count == rows and (owner[1:] > owner[:-1]).all():
        return replace(block, vectors=vectors, owner=None, count=None)
    return replace(block, vectors=vectors, owner=owner, count=count)


def _sparse(block: SparseBlock, place: Place) -> SparseBlock:
    count, size = (int(extent) for extent in block.shape)
    value = _numbers(block.value, 1, place, "value")
    variable = _indices(block.variable, len(value), count, place, "variable")
    row = _indices(block.row, len(value), size, place, "row")
    col = _indices(block.col, len(value), size, place, "col")
    tolerance = max(ASYMMETRY, 8 * precision(block.value))
    lower = row > col
    if lower.any():
        row, col, value = np.minimum(row, col), np.maximum(row, col), np.where(lower, value.conj(), value)
    order, repeats = sort_entries(variable, row, col, size)
    variable, row, col, value, lower = (a[order] for a in (variable, row, col, value, lower))

    def refuse(at: int, fault: str) -> InputError:
        return InputError(f"{place.matrix(int(variable[at]))}: entry ({row[at]}, {col[at]}) {fault}.")

    kept = value != 0
    if len(repeats):
        mirrored = lower[repeats] != lower[repeats + 1]
        # Repeats on one side of the diagonal could be meant to add up, or to say the same thing again.
        twice = repeats[~mirrored] if not mirrored.all() else repeats[1:][np.diff(repeats) == 1]
        if len(twice):
            raise refuse(twice[0], "is given twice; give each entry of the upper triangle once")
        diagonals = sp.csr_array((value[row == col], (variable[row == col], row[row == col])), (count, size))
        first, second = (diagonals[variable[repeats], index[repeats]] for index in (row, col))
        differ = asymmetric(value[repeats], value[repeats + 1], first, second, tolerance)
        if differ.any():
            raise refuse(repeats[differ][0], "differs from its mirror image; the matrix must be symmetric")
        kept[np.where(lower[repeats], repeats, repeats + 1)] = False
    if np.iscomplexobj(value):
        unreal = (row == col) & (abs(value.imag) > tolerance * abs(value))
        if unreal.any():
            raise refuse(int(unreal.argmax()), "is complex, but a Hermitian matrix has a real diagonal")
        value = np.where(row == col, value.real, value)
    if not kept.all():
        variable, row, col, value = (a[kept] for a in (variable, row, col, value))
    return replace(block, variable=variable, row=row, col=col, value=value, shape=(count, size), factors=None)


def _dense(block: DenseBlock, place: Place, owned: bool) -> DenseBlock:
    matrices = _numbers(block.matrices, 3, place, "matrices", variable_axis=0)
    count, size, columns = matrices.shape
    if size != columns:
        raise InputError(f"{place.block}: `matrices` has shape {matrices.shape}; it must be d x n x n.")
    tolerance = max(ASYMMETRY, 8 * precision(block.matrices))
    borrowed = not (owned and matrices.flags.writeable) and np.may_share_memory(matrices, block.matrices)
    for chunk in row_chunks(count, size * size):
        if np.array_equal(matrices[chunk], matrices[chunk].conj().transpose(0, 2, 1)):
            continue
        if borrowed:
            matrices = matrices.copy()
            borrowed = False
        fault = _mirror(matrices[chunk], tolerance)
        if fault is not None:
            variable = chunk.start + fault[0]
            raise _refusal(place.matrix(variable), matrices[variable], *fault[1:])
    return replace(block, matrices=matrices, factors=None)


def _mirror(stack: Array, tolerance: float) -> tuple[int, int, int] | None:
    """Overwrite the lower triangles of (b, n, n) `stack`, or return where they differ too much."""
    transposed = stack.conj().transpose(0, 2, 1)
    diagonals = np.einsum("ijj->ij", stack)
    differ = asymmetric(stack, transposed, diagonals[:, :, None], diagonals[:, None, :], tolerance)
    if differ.any():
        which, row, col = _position(differ, int(differ.argmax()))
        return which, row, col
    size = stack.shape[1]
    stack[:] = np.where(np.tri(size, k=-1, dtype=bool), transposed, stack)
    stack[:, np.arange(size), np.arange(size)] = diagonals.real
    return None


def _refusal(what: str, matrix: Matrix, row: int, col: int) -> InputError:
    word, mirror = ("Hermitian", "A*") if np.iscomplexobj(matrix) else ("symmetric", "A'")
    return InputError(
        f"{what} is not {word}: entry ({row}, {col}) is {matrix[row, col]:.10g} and entry ({col}, {row}) is "
        f"{matrix[col, row]:.10g}. Give both triangles, or use (A + {mirror}) / 2."
    )


def _bound(block: Block, place: Place) -> Matrix | None:
    if block.bound is None:
        return None
    size = block.size
    given = block.bound if sp.issparse(block.bound) else _plain(block.bound, f"{place.block}: `bound`")
    if given.shape in ((size,), (1, size), (size, 1)) or (size == 1 and given.shape == ()):
        return _real(_numbers(to_dense(given).reshape(size), 1, place, "bound"), place, "bound")
    if given.shape != (size, size):
        raise InputError(
            f"{place.block}: `bound` has shape {given.shape}; the block has size {size}, so give {size} "
            f"numbers or a {size} x {size} matrix."
        )
    bound = _numbers(given, 2, place, "bound")
    if (bound.nnz if sp.issparse(bound) else np.count_nonzero(bound)) == np.count_nonzero(bound.diagonal()):
        return _real(np.array(bound.diagonal()), place, "bound")
    return _hermitian(bound, max(ASYMMETRY, 8 * precision(given)), f"{place.block}: `bound`")


def _hermitian(matrix: Matrix, tolerance: float, what: str) -> Matrix:
    if not sp.issparse(matrix):
        if np.array_equal(matrix, matrix.conj().T):
            return matrix
        matrix = matrix.copy()
        fault = _mirror(matrix[None], tolerance)
        if fault is not None:
            raise _refusal(what, matrix, *fault[1:])
        return matrix
    if (matrix != matrix.conj(copy=False).T).nnz == 0:
        return matrix
    if (entry := asymmetric_entry(matrix, tolerance)) is not None:
        raise _refusal(what, matrix, *entry)
    upper = sp.triu(matrix, 1, format="csr")
    return _csr(upper + upper.conj().T + sp.diags_array(matrix.diagonal().real), matrix.dtype, what)


def _ignore(block: Block, place: Place) -> Array | None:
    if block.ignore is None:
        return None
    what = f"{place.block}: `ignore`"
    given = block.ignore if sp.issparse(block.ignore) else np.atleast_2d(_plain(block.ignore, what))
    if 0 in given.shape:
        return None
    if given.shape[-1] != block.size:
        raise InputError(f"{what} has shape {given.shape}; give one row of {block.size} numbers a direction.")
    if sp.issparse(given) and np.prod(given.shape, dtype=float) > 512 * CHUNK_ENTRIES:
        raise InputError(f"{what} has shape {given.shape}, too large to hold densely; list fewer directions.")
    ignore = to_dense(_numbers(given, 2, place, "ignore"))
    used = ignore.any(axis=1)
    return ignore[used] if used.any() else None
