"""Instances from arrays in memory: the shorthand, or blocks that are described by dictionaries."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpcli.base.errors import InputError
from sdpcli.formats.instances import shorthand
from sdpcli.model.blocks import Block, FactoredBlock
from sdpcli.model.instance import Instance
from sdpcli.model.validation.checks import checked

KEYS = ("matrices", "factors", "owner", "bound", "ignore", "limit", "mean")


def from_arrays(packing: Any, covering: Any) -> Instance:
    """Return the checked instance. A side is an array, a dictionary of `KEYS`, or a list of dictionaries."""
    sides = [_described(side) for side in (packing, covering)]
    if not any(sides):
        return shorthand.from_arrays(packing, covering)
    blocks = [
        tuple(_block(each, k) for each in side or [{"matrices": given}])
        for k, (side, given) in enumerate(zip(sides, (packing, covering), strict=True))
    ]
    return checked(Instance(blocks[0], blocks[1]))


def _described(side: Any) -> list[Mapping[str, Any]]:
    if isinstance(side, Mapping):
        return [side]
    if isinstance(side, list | tuple) and any(isinstance(each, Mapping) for each in side):
        return [each if isinstance(each, Mapping) else {"matrices": each} for each in side]
    return []


def _block(given: Mapping[str, Any], side: int) -> Block:
    name = f"a block of {shorthand.NAMES[side]}"
    if unknown := [key for key in given if key not in KEYS]:
        raise InputError(f"{name} has the key {unknown[0]!a}; the keys are {', '.join(KEYS)}.")
    if ("matrices" in given) == ("factors" in given) or ("owner" in given and "matrices" in given):
        raise InputError(f"{name} needs either `matrices`, or `factors` with or without their `owner`.")
    count = None
    if isinstance(factors := given.get("factors"), list | tuple) and given.get("owner") is None:
        given = {**given, **_stacked(factors, name)}
        count = len(factors)
    arrays = {
        key: shorthand.as_array(value, f"`{key}` in {name}")
        for key, value in given.items()
        if key not in ("limit", "mean") and value is not None
    }
    if "matrices" in arrays:
        array = arrays["matrices"]
        shape = (len(array), *array[0].shape) if isinstance(array, list) else array.shape
        block = shorthand.block_of(array, shorthand.axes_of(shape, side, lambda *_: np.zeros(())))
    else:
        block = _factored(arrays.get("factors"), arrays.get("owner"), count, name)
    bound, ignore = arrays.get("bound"), arrays.get("ignore")
    if isinstance(bound, list) or isinstance(ignore, list):
        raise InputError(f"{name} has a list of sparse matrices as its `bound` or `ignore`; give one array.")
    bound = np.full(block.size, bound) if bound is not None and not bound.ndim else bound
    limit = bool(given.get("limit"))
    mean = given.get("mean", "least")
    return replace(block, bound=bound, ignore=ignore, limit=limit, mean=mean)


def _stacked(factors: Sequence[Any], name: str) -> dict[str, Any]:
    """Return the `factors` and their `owner`, given an r x n array for each variable, of any rank r."""
    place = f"`factors` in {name}"
    parts = [shorthand.as_array(factor, place) for factor in factors]
    if any(isinstance(part, list) or part.ndim not in (1, 2) for part in parts):
        raise InputError(f"{place} must hold a vector, or an r x n array of them, for each variable.")
    if len(sizes := {part.shape[-1] for part in parts if part.shape != (0,)}) != 1 or 0 in sizes:
        found = " and ".join(map(str, sorted(sizes))) or "0"
        raise InputError(f"{place} has vectors of length {found}; give them one length, as the rows of each.")
    (size,) = sizes
    parts = [part if part.ndim == 2 else part.reshape(-1, size) for part in parts]
    is_sparse = any(map(sp.issparse, parts))
    vectors = sp.vstack(list(map(sp.csr_array, parts))) if is_sparse else np.concatenate(parts)
    return {"factors": vectors, "owner": np.repeat(np.arange(len(parts)), [part.shape[0] for part in parts])}


def _factored(vectors: Any, owner: Any, count: int | None, name: str) -> FactoredBlock:
    if getattr(vectors, "ndim", 0) == 3 and owner is None:
        count, rank, size = vectors.shape
        return FactoredBlock(vectors.reshape(-1, size), np.repeat(np.arange(count), rank), count)
    if getattr(vectors, "ndim", 0) != 2:
        raise InputError(f"`factors` in {name} must be m x n, with a vector in each row, or d x r x n.")
    return FactoredBlock(sp.csr_array(vectors) if sp.issparse(vectors) else vectors, owner, count)
