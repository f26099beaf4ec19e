"""Find the blocks of an HDF5 file, and check their names and shapes, before any large array is read."""

import difflib
import warnings
from dataclasses import dataclass, field, replace
from typing import Any, cast

from sdpcli.base.errors import InputError, InputWarning
from sdpcli.base.text import quoted
from sdpcli.formats.instances import shorthand
from sdpcli.formats.instances.hdf5.members import Member, StoredArray, StoredCsr, StoredIndices, open_member
from sdpcli.formats.instances.hdf5.nodes import Node
from sdpcli.formats.instances.hdf5.stored import (
    StoredBlock,
    StoredDense,
    StoredDiagonal,
    StoredFactored,
    StoredSparse,
)
from sdpcli.formats.io import limits
from sdpcli.model.objective import Objective, Sense
from sdpcli.model.positive import Whole

FORMAT = "sdpcli-instance"
VERSIONS = (1, 2, 3)
"""Version 2 adds `mean` and `objective_dual`, and version 3 errors that matter and new application data.

The lowest version that holds the instance is written.
"""

_MEMBERS = {
    "diagonal": ("matrix",),
    "factored": ("vectors", "owner"),
    "sparse": ("variable", "row", "col", "value"),
    "dense": ("matrices",),
}
_BLOCK_ATTRIBUTES = ("kind", "size", "limit", "mean")
_ROOT_MEMBERS = ("packing", "covering", "labels", "application", "P", "C")
_OBJECTIVE = (
    "objective_sense",
    "objective_scale",
    "objective_offset",
    "objective_governs_eps",
    "objective_dual",
    "rounding_error",
    "rounding_relative_error",
)
_ROOT_ATTRIBUTES = ("format", "version", "variables", "order", "whole", "whole_total", *_OBJECTIVE)


@dataclass(frozen=True, eq=False)
class Layout:
    variables: int
    packing: list[StoredBlock]
    covering: list[StoredBlock]
    objective: Objective
    whole: Whole | None = None

    @property
    def blocks(self) -> list[StoredBlock]:
        return self.packing + self.covering

    @property
    def nbytes(self) -> int:
        return sum(block.nbytes for block in self.blocks)

    @property
    def sparse_size(self) -> int:
        return max(block.sparse_size for block in self.blocks)


def read_layout(root: Node) -> Layout:
    names = root.names
    declared = root.word("format")
    if "packing" not in names and "covering" not in names and (declared != FORMAT or "P" in names):
        return _shorthand(root, names)
    if declared != FORMAT:
        found = "missing" if declared is None else quoted(declared)
        raise InputError(f"the root attribute `format` is {found}; an instance has format = '{FORMAT}'.")
    (version,) = root.extents("version", 1, 0, 2**31)
    if version not in VERSIONS:
        raise InputError(f"the instance has version {version}, and this sdpcli reads 1 to 3; upgrade sdpcli.")
    (variables,) = root.extents("variables", 1, 1, limits.MAX_VARIABLES)
    root.allowance.spend(8 * variables, f"`variables` = {variables:,}")
    for complaint in _misnamed(root, _ROOT_MEMBERS, _ROOT_ATTRIBUTES):
        warnings.warn(f"{complaint} It is ignored.", InputWarning, stacklevel=2)
    order = _Order(_declared_order(root))
    packing, covering = (
        [_block(node, variables, order) for node in _numbered(root.require(side))]
        for side in ("packing", "covering")
    )
    order.conclude()
    if version == 1 and any(block.mean != "least" for block in packing + covering):
        raise InputError("a block has the attribute `mean`, which version 1 lacks; set `version` to 2.")
    return Layout(variables, packing, covering, _objective(root), _whole(root))


@dataclass
class _Order:
    """Whether the axes are reversed, as column-major languages store them. Only shapes can show it."""

    column_major: bool | None
    straight: list[Node] = field(default_factory=list)
    reversed: list[str] = field(default_factory=list)
    either: list[Node] = field(default_factory=list)

    def fit(self, member: Member, shape: tuple[int, ...], meaning: str) -> Member:
        """Return `member` with the given shape."""
        node, stored = member.node, member.shape
        complaint = f"{node} has shape {stored}, but the attributes make it {meaning} = {shape}"
        if isinstance(member, StoredArray):
            if len(stored) < len(shape) and [n for n in stored if n != 1] == [n for n in shape if n != 1]:
                long = iter(axis for axis, extent in enumerate(stored) if extent != 1)
                fitted = tuple(None if extent == 1 else next(long) for extent in shape)
                if sum(axis is not None for axis in fitted) < 2:
                    return member.arranged(fitted)
            if self.column_major is not None:
                member = member.transposed() if self.column_major else member
            elif stored == shape == shape[::-1]:
                if shape[0] > 1:
                    self.either.append(node)
            elif stored == shape:
                self.straight.append(node)
            elif stored == shape[::-1]:
                self.reversed.append(complaint)
                member = member.transposed()
        if member.shape != shape:
            reversal = ", reversed for column-major order" if self.column_major else ""
            raise InputError(f"{complaint}{reversal}; correct one or the other.")
        return member

    def conclude(self) -> None:
        if not self.reversed:
            return
        finding = f"{self.reversed[0]}: its axes are reversed, as in column-major files from MATLAB or Julia"
        if self.straight:
            raise InputError(f"{finding}, while those of {self.straight[0]} are not. Transpose it.")
        if self.either:
            raise InputError(
                f"{finding}, and the shape of {self.either[0]} cannot show whether its axes are too. "
                "If all are, add the root attribute order = 'column-major'; if not, transpose it."
            )
        message = f"{finding}. The file is read that way; the root attribute order = 'column-major' says so."
        warnings.warn(message, InputWarning, stacklevel=2)


def _declared_order(root: Node) -> bool | None:
    word = root.word("order")
    if word not in (None, "row-major", "column-major"):
        raise InputError(f"the root attribute `order` is {quoted(word)}; give 'row-major' or 'column-major'.")
    return None if word is None else word == "column-major"


def _numbered(side: Node) -> list[Node]:
    names = side.names
    expected = [str(k) for k in range(len(names))]
    if not names:
        raise InputError(f"{side} is empty; an instance needs at least one block on each side.")
    if stray := sorted(set(names) - set(expected)):
        one_based = stray == [str(len(names))] and "0" not in names
        raise InputError(
            f"{side} holds {quoted(stray[0])}; its members must be groups named 0, 1, 2, ... without a gap"
            f"{', counting from 0 and not from 1' if one_based else ''}."
        )
    return side.require_all(expected)


def _block(node: Node, variables: int, order: _Order) -> StoredBlock:
    names = node.names
    kind = node.word("kind")
    if kind not in _MEMBERS:
        found = "missing" if kind is None else quoted(kind)
        raise InputError(f"the attribute `kind` of {node} is {found}; give one of {', '.join(_MEMBERS)}.")
    (size,) = node.extents("size", 1, 1, limits.MAX_BLOCK_SIZE)
    node.allowance.spend(8 * size, f"{node}, of size {size:,},")
    block = _matrices(node, kind, size, variables, order)
    known = (*_MEMBERS[kind], "bound", "ignore")
    for complaint in _misnamed(node, known, _BLOCK_ATTRIBUTES):
        raise InputError(f"{complaint} Correct it, or remove it.")
    for name in sorted(set(names) - set(known)):
        message = f"{node} holds {quoted(name)}, which is no part of a {kind} block. It is ignored."
        warnings.warn(message, InputWarning, stacklevel=2)
    bound, ignore = node.child("bound"), node.child("ignore")
    return replace(
        block,
        bound=None if bound is None else _bound(open_member(bound), size, order),
        ignore=None if ignore is None else _ignore(open_member(ignore), size, order),
        limit=node.flag("limit"),
        mean=node.word("mean") or "least",
    )


def _matrices(node: Node, kind: str, size: int, variables: int, order: _Order) -> StoredBlock:
    if kind == "diagonal":
        return StoredDiagonal(order.fit(open_member(node.require("matrix")), (size, variables), "n x d"))
    if kind == "dense":
        matrices = order.fit(StoredArray.open(node.require("matrices")), (variables, size, size), "d x n x n")
        return StoredDense(cast(StoredArray, matrices))
    if kind == "factored":
        vectors = open_member(node.require("vectors"))
        listed = node.child("owner")
        if listed is None:
            return StoredFactored(order.fit(vectors, (variables, size), "(without `owner`) d x n"), None)
        owner = StoredIndices.open(listed, variables)
        return StoredFactored(order.fit(vectors, (len(owner), size), "(with `owner`) m x n"), owner)
    value = StoredArray.open(node.require("value")).as_list()
    variable, row, col = (
        StoredIndices.open(node.require(name), count)
        for name, count in (("variable", variables), ("row", size), ("col", size))
    )
    for indices in (variable, row, col):
        if len(indices) != value.shape[0]:
            raise InputError(
                f"{indices.array.node} has {len(indices)} entries, but {value.node} has {value.shape[0]}; "
                "give one of each for every entry."
            )
    return StoredSparse(variable, row, col, value)


def _bound(member: Member, size: int, order: _Order) -> Member:
    # Only a complex bound differs from its transpose.
    if isinstance(member, StoredArray) and member.dtype.kind == "c" and member.shape == (size, size):
        return order.fit(member, (size, size), "n x n")
    return member


def _ignore(member: Member, size: int, order: _Order) -> Member:
    shape = member.shape
    if len(shape) != 2 or 0 in shape or shape in ((1, size), (size, 1)):
        return member.as_list() if isinstance(member, StoredArray) else member
    return order.fit(member, (shape[0] if shape[1] == size else shape[1], size), "k x n")


def _misnamed(node: Node, members: tuple[str, ...], attributes: tuple[str, ...]) -> list[str]:
    """Describe each name that is nearly right: to pass over `bounds` would change the problem."""
    roles = dict.fromkeys(members, "member") | dict.fromkeys(attributes, "attribute")
    return [
        f"{node} has the {role} {quoted(name)}, where the format has the {roles[meant]} `{meant}`."
        for role, names in (("member", node.names), ("attribute", node.attribute_names()))
        for name in names
        if roles.get(name) != role
        for meant in difflib.get_close_matches(name[:100].lower().strip(), list(roles), 1, 0.8)
    ]


def _objective(root: Node) -> Objective:
    sense = root.word("objective_sense")
    if sense not in (None, "min", "max"):
        raise InputError(f"the root attribute `objective_sense` is {quoted(sense)}; give 'min' or 'max'.")
    return Objective(
        cast(Sense, sense or "min"),
        root.number("objective_scale", 1.0),
        root.number("objective_offset", 0.0),
        root.flag("objective_governs_eps"),
        root.flag("objective_dual"),
        root.number("rounding_error", 0.0),
        root.number("rounding_relative_error", 0.0),
    )


def _whole(root: Node) -> Whole | None:
    kind = root.word("whole")
    if kind not in (None, "signs", "counts"):
        raise InputError(f"the root attribute `whole` is {quoted(kind)}; give 'signs' or 'counts'.")
    return None if kind is None else Whole(cast(Any, kind), root.number("whole_total", 1.0))


def _shorthand(root: Node, names: list[str]) -> Layout:
    shorthand.require_names(names, "the groups /packing and /covering, or ")
    order = _declared_order(root)
    nodes = [root.require(name) for name in shorthand.NAMES]
    members = [_shorthand_member(node, bool(order)) for node in nodes]
    known = order is not None or any(node.word("MATLAB_class") for node in nodes)
    variables, arrangements = shorthand.arrange(
        [member.shape for member in members],
        lambda k, axis: members[k].read(axis, 0, 1).squeeze(axis),
        order_known=known,
    )
    blocks: list[StoredBlock] = []
    for member, axes in zip(members, arrangements, strict=True):
        if isinstance(member, StoredCsr):
            blocks.append(StoredDiagonal(member if axes == (0, 1) else member.transposed()))
        else:
            blocks.append((StoredDense if len(axes) == 3 else StoredDiagonal)(member.arranged(axes)))
    return Layout(variables, blocks[:1], blocks[1:], _objective(root))


def _shorthand_member(node: Node, column_major: bool) -> Member:
    """Open P or C, with the shape that it had in the program that saved it."""
    matlab = node.word("MATLAB_class")
    if matlab is None:
        member = open_member(node)
        return member.transposed() if column_major and isinstance(member, StoredArray) else member
    shorthand.require_numeric_class(node.path[1:], matlab)
    if node.flag("MATLAB_empty") or (node.is_group and node.child("data") is None):
        raise InputError(f"{node} is empty or all zero; give it the instance's numbers.")
    if not node.is_group:
        return StoredArray.open(node).transposed()
    (rows,) = node.extents("MATLAB_sparse", 1, 0, limits.MAX_BLOCK_SIZE)
    return StoredCsr.of(node, node.require("data"), node.require("ir"), node.require("jc"), rows).transposed()
