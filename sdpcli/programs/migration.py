"""Bring a certificate and its instance to the forms that the verifier takes.

No proof rests on this. What comes out is checked like any other certificate, and whatever is added to the
verdict here can only weaken it.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sdpcli.model.certificate import LOOSENESS, Certificate, Witness
from sdpcli.model.errors import InputError
from sdpcli.model.instance import Chunked, Instance
from sdpcli.programs.lifting import Dual, fits, lift
from sdpcli.verify import Verdict, verify
from sdpcli.verify.certificates import is_plain
from sdpcli.verify.claims import malformed, verify_blocks
from sdpcli.verify.fields import without
from sdpcli.verify.program.claims import in_file_sense, minimised
from sdpcli.verify.program.feasibility import UNSETTLED
from sdpcli.verify.program.point import worst_row
from sdpcli.verify.verdict import assuming, finding_of, qualified, rejection


def verified(certificate: Certificate, instance: Chunked) -> Verdict:
    """Verify a certificate of any version."""
    if any(malformed(certificate)):
        return verify(certificate, instance)
    if not isinstance(instance, Instance) or instance.program is None:
        return _against_blocks(certificate, instance)
    instance = _reduced_if_needed(certificate, instance)
    if certificate.multipliers is not None or instance.file_variables is None:
        return verify(certificate, instance)
    with np.errstate(all="ignore"):
        return _of_version_1(certificate, instance)


def _against_blocks(certificate: Certificate, instance: Chunked) -> Verdict:
    """A file that `convert` has rewritten as HDF5 has the same mu, but not the file's own objective."""
    read, named = getattr(instance, "source", None), certificate.instance
    if certificate.multipliers is None or (read and read.sha256) == (named and named.sha256):
        return verify(certificate, instance)
    return verify(without(certificate, ("objective",)), instance)


def _reduced_if_needed(certificate: Certificate, instance: Instance) -> Instance:
    """Only the reduction lays out a version 1 witness, and defines any mu but the plainest."""
    program = instance.program
    assert program is not None
    suffices = program.costs.any() and certificate.multipliers is not None and is_plain(certificate.mu_scale)
    if not suffices and instance.file_variables is None and instance.rewriting is None:
        from sdpcli.formats.instances.reduction.recognise import recognise

        with suppress(InputError):
            return replace(recognise(program), source=instance.source)
    return instance


def _of_version_1(certificate: Certificate, instance: Instance) -> Verdict:
    program, x = instance.program, certificate.x
    assert program is not None
    if certificate.witness is not None and not fits(instance, certificate.witness):
        return rejection("The witness does not fit the blocks of the instance.")
    if x is not None and x.shape != (program.variables,):
        return rejection(f"x has {x.size} entries, but the instance has {program.variables} variables.")
    if certificate.status == "optimal" and certificate.upper is None:
        return rejection("The status is optimal, but there is no upper bound.")
    if not program.costs.any():
        return _without_objective(certificate, instance)
    migrated = _with_multipliers(certificate, instance)
    verdict = verify(migrated, instance)
    if not verdict.valid and x is not None and (certificate.excess or 1) > 1 + LOOSENESS:
        return _with_excess(certificate, migrated, instance)
    return verdict


def _with_multipliers(certificate: Certificate, instance: Instance) -> Certificate:
    program = instance.program
    assert program is not None
    refuted = (certificate.problem, certificate.status) == ("optimize", "infeasible")
    empty = refuted or certificate.lower == math.inf
    witness = certificate.witness or _level_witness(instance)
    dual = Dual.zero(program) if witness is None else lift(instance, witness, infeasible=empty)
    objective = certificate.objective or instance.objective.bounds(certificate.lower, certificate.upper)
    low, high = minimised(objective)
    if objective.sense == ("max" if program.maximise else "min"):
        objective = in_file_sense(
            program, math.inf if empty else low, math.inf if certificate.x is None else high
        )
    multipliers = dual.multipliers(program)
    return replace(certificate, objective=objective, multipliers=multipliers, mu_scale=instance.objective)


def _level_witness(instance: Instance) -> Witness | None:
    """Return a witness of mu >= 0, which goes without saying in the reduction but not of a file's free t."""
    mapping = instance.file_variables
    if mapping is None or mapping.mu_index is None or mapping.per_mu:
        return None
    parts = [np.zeros(block.size if block.is_rows else (block.size, 1)) for block in instance.blocks]
    for block, part in zip(instance.packing, parts, strict=False):
        part[block.bound_diagonal().argmax()] = not block.limit
    return Witness(tuple(parts[: len(instance.packing)]), tuple(parts[len(instance.packing) :]))


def _with_excess(certificate: Certificate, migrated: Certificate, instance: Instance) -> Verdict:
    """Prove the end that the witness shows. The other is for looser limits, which only the blocks define."""
    program, mapping, x = instance.program, instance.file_variables, certificate.x
    assert program is not None and mapping is not None and x is not None
    low = minimised(instance.objective.bounds(certificate.lower, None))[0]
    one_end = in_file_sense(program, low, math.inf)
    verdict = verify(replace(migrated, status="stopped", x=None, upper=None, objective=one_end), instance)
    in_blocks = np.maximum(mapping.from_file(x, certificate.upper or 0.0), 0.0)
    loosely = verify_blocks(replace(certificate, x=in_blocks), instance)
    note = (
        f"Only the {'upper' if program.maximise else 'lower'} end of the objective's bracket is proved. "
        f"The other assumes limits looser by the factor {certificate.excess!r}, measured from the "
        "variables' bounds."
    )
    if (worst := worst_row(program, x)) is not None:
        note += f" At worst, x misses {worst.describe(program)}."
    return qualified(verdict, assuming(note) if loosely.valid else finding_of(loosely))


def _without_objective(certificate: Certificate, instance: Instance) -> Verdict:
    """Turn what the bounds on mu say of the file into claims about the file."""
    program, witness = instance.program, certificate.witness
    assert program is not None
    empty = certificate.lower > 1
    reached = certificate.upper is not None and certificate.upper <= 1
    dual = lift(instance, witness, infeasible=True) if empty and witness else Dual.zero(program)
    bracket = in_file_sense(
        program, math.inf if empty else program.offset, program.offset if reached else math.inf
    )
    migrated = replace(certificate, objective=bracket, multipliers=dual.multipliers(program))
    if certificate.problem == "decide" or empty or reached:
        return verify(migrated, instance)
    if certificate.status == "infeasible":
        return rejection("The status is infeasible, but the lower bound on mu is not above 1.")
    return qualified(verify(replace(migrated, status="stopped"), instance), assuming(UNSETTLED))
