"""Between the public `Instance`, which is one class for every file, and the two kinds of problem."""

import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from sdpcli.base.errors import InputError, InputWarning
from sdpcli.model.instance import Instance
from sdpcli.model.positive import Chunked
from sdpcli.model.program import Program
from sdpcli.model.reduced import FileVariables, Reduced

if TYPE_CHECKING:
    from sdpcli.transforms.transform import Chain

Blocks = TypeVar("Blocks", bound=Chunked)


@dataclass(frozen=True, eq=False, kw_only=True)
class ProgramInstance(Instance):
    """What `sdpcli.read` gives for an SDPA, MPS or LP file.

    Its blocks are those of the program's reduction. It has none if the program is first rewritten, or fits
    no form. `chain` holds the transforms that a solve takes.
    """

    program: Program = field(repr=False)
    chain: "Chain" = field(repr=False)
    reduced: Reduced | None = field(repr=False)

    @property
    def variables(self) -> int:
        return self.program.variables if self.reduced is None else self.reduced.problem.variables

    @property
    def file_variables(self) -> FileVariables | None:
        return None if self.reduced is None else self.reduced.variables


def public(read: Instance | Program, *, means_first: bool = False) -> Instance:
    """Return what was read as an instance. A program that is not positive is refused here."""
    if not isinstance(read, Program):
        return read
    from sdpcli.transforms.conic.recognise import recognise, reduced_by
    from sdpcli.verify.program.bounds import unbounded

    chain = recognise(read, unbounded, means_first=means_first)
    if read.integers:
        relaxed = f"{read.integers} of {read.variables} variables are integer"
        warnings.warn(f"{read.names.file}: {relaxed}; the LP relaxation is solved.", InputWarning, 2)
    reduced = reduced_by(chain)
    blocks = Instance((), (), read.plain_scale) if reduced is None else reduced.problem
    return ProgramInstance(
        blocks.packing,
        blocks.covering,
        blocks.objective,
        read.labels,
        source=read.source,
        program=read,
        chain=chain,
        reduced=reduced,
    )


def stated(instance: Blocks | Program) -> tuple[Blocks | Program, Reduced | None]:
    """Return the problem that claims are about, and a program's reduction if that is at hand."""
    if isinstance(instance, ProgramInstance):
        return instance.program, instance.reduced
    return instance, None


def require_blocks(instance: Instance, job: str) -> None:
    """Refuse a job that needs the blocks to be the whole problem, if they are not."""
    if isinstance(instance, ProgramInstance) and (
        instance.reduced is None or instance.reduced.variables.relaxed
    ):
        raise InputError(
            f"{instance.program.names.file} has no equivalent in packing and covering form, which {job} "
            "needs; `optimize` solves the file as it is."
        )


def for_writing(instance: Instance, format: str) -> Instance:
    """Return the blocks of a program, with the names of their own variables."""
    if not isinstance(instance, ProgramInstance):
        return instance
    require_blocks(instance, "writing it in another format")
    mapping, labels = instance.file_variables, instance.labels
    assert mapping is not None
    same = np.array_equal(mapping.index, np.arange(len(mapping.shift))) and (mapping.sign == 1).all()
    if format == "hdf5":
        _warn_of_other_variables(mapping, same)
        labels = [f"x{k + 1}" for k in range(len(mapping.shift))] if labels is None and not same else labels
    kept = None if labels is None else [labels[index] for index in mapping.index]
    return Instance(instance.packing, instance.covering, instance.objective, kept)


def _warn_of_other_variables(mapping: FileVariables, same: bool) -> None:
    applying = {
        "shifted to start at 0": mapping.shift[mapping.index].any(),
        "negated where they were negative": (mapping.sign < 0).any(),
        "scaled by mu": mapping.per_mu,
        "without those that are fixed or are mu": not same and len(mapping.index) < len(mapping.shift),
    }
    if changes := ", ".join(change for change, applies in applying.items() if applies):
        message = f"The HDF5 file has the same optimum, but its x is the original variables {changes}."
        warnings.warn(message, InputWarning, stacklevel=2)
