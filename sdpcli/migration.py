"""Bring a certificate for a program to the form that the verifier takes.

No proof rests on this. What comes out is checked like any other certificate, and whatever is added to the
verdict here can only weaken it.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sdpcli.base.errors import InputError
from sdpcli.certify.conic.duals import Dual
from sdpcli.model.certificate import LOOSENESS, Certificate, Witness
from sdpcli.model.program import Program
from sdpcli.model.reduced import Reduced
from sdpcli.transforms.conic.recognise import recognise, reduced_by
from sdpcli.transforms.conic.reduction import Reduction
from sdpcli.verify import Verdict, verify
from sdpcli.verify.claims import verify_blocks
from sdpcli.verify.program.bounds import unbounded
from sdpcli.verify.program.claims import minimised
from sdpcli.verify.program.feasibility import UNSETTLED
from sdpcli.verify.program.point import worst_row
from sdpcli.verify.verdict import assuming, finding_of, qualified, rejection


def verified(certificate: Certificate, program: Program, reduced: Reduced | None) -> Verdict:
    """Verify a well-formed certificate that needs the reduction: for its mu, or for a version 1 witness."""
    if reduced is None:
        with suppress(InputError):
            reduced = reduced_by(recognise(program, unbounded))
    if certificate.multipliers is not None or reduced is None:
        return verify(certificate, program, reduced)
    with np.errstate(all="ignore"):
        return _of_version_1(certificate, Reduction(program, reduced))


def _verify(certificate: Certificate, reduction: Reduction) -> Verdict:
    return verify(certificate, reduction.before, Reduced(reduction.after, reduction.variables))


def _of_version_1(certificate: Certificate, reduction: Reduction) -> Verdict:
    program, x = reduction.before, certificate.x
    if certificate.witness is not None and not reduction.fits(certificate.witness):
        return rejection("The witness does not fit the blocks of the instance.")
    if x is not None and x.shape != (program.variables,):
        return rejection(f"x has {x.size} entries, but the instance has {program.variables} variables.")
    if certificate.status == "optimal" and certificate.upper is None:
        return rejection("The status is optimal, but there is no upper bound.")
    if not program.costs.any():
        return _without_objective(certificate, reduction)
    migrated = _with_multipliers(certificate, reduction)
    verdict = _verify(migrated, reduction)
    if not verdict.valid and x is not None and (certificate.excess or 1) > 1 + LOOSENESS:
        return _with_excess(certificate, migrated, reduction)
    return verdict


def _with_multipliers(certificate: Certificate, reduction: Reduction) -> Certificate:
    program = reduction.before
    refuted = (certificate.problem, certificate.status) == ("optimize", "infeasible")
    empty = refuted or certificate.lower == math.inf
    witness = certificate.witness or _level_witness(reduction)
    dual = Dual.zero(program) if witness is None else reduction.dual_of(witness, refutes=empty)
    objective = certificate.objective or reduction.after.objective.bounds(
        certificate.lower, certificate.upper
    )
    low, high = minimised(objective)
    if objective.sense == ("max" if program.maximise else "min"):
        objective = program.in_own_sense(
            math.inf if empty else low, math.inf if certificate.x is None else high
        )
    multipliers = dual.multipliers(program)
    return replace(
        certificate, objective=objective, multipliers=multipliers, mu_scale=reduction.after.objective
    )


def _level_witness(reduction: Reduction) -> Witness | None:
    """Return a witness of mu >= 0, which goes without saying in the reduction but not of a file's free t."""
    mapping = reduction.variables
    if mapping.mu_index is None or mapping.per_mu:
        return None
    parts = [np.zeros(block.size if block.is_rows else (block.size, 1)) for block in reduction.after.blocks]
    for block, part in zip(reduction.after.packing, parts, strict=False):
        part[block.bound_diagonal().argmax()] = not block.limit
    return Witness(tuple(parts[: len(reduction.after.packing)]), tuple(parts[len(reduction.after.packing) :]))


def _with_excess(certificate: Certificate, migrated: Certificate, reduction: Reduction) -> Verdict:
    """Prove the end that the witness shows. The other is for looser limits, which only the blocks define."""
    program, mapping, x = reduction.before, reduction.variables, certificate.x
    assert x is not None
    low = minimised(reduction.after.objective.bounds(certificate.lower, None))[0]
    one_end = program.in_own_sense(low, math.inf)
    verdict = _verify(replace(migrated, status="stopped", x=None, upper=None, objective=one_end), reduction)
    in_blocks = np.maximum(mapping.from_file(x, certificate.upper or 0.0), 0.0)
    loosely = verify_blocks(replace(certificate, x=in_blocks), reduction.after)
    note = (
        f"Only the {'upper' if program.maximise else 'lower'} end of the objective's bracket is proved. "
        f"The other assumes limits looser by the factor {certificate.excess!r}, measured from the "
        "variables' bounds."
    )
    if (worst := worst_row(program, x)) is not None:
        note += f" At worst, x misses {worst.describe(program)}."
    return qualified(verdict, assuming(note) if loosely.valid else finding_of(loosely))


def _without_objective(certificate: Certificate, reduction: Reduction) -> Verdict:
    """Turn what the bounds on mu say of the file into claims about the file."""
    program, witness = reduction.before, certificate.witness
    empty = certificate.lower > 1
    reached = certificate.upper is not None and certificate.upper <= 1
    dual = reduction.dual_of(witness, refutes=True) if empty and witness else Dual.zero(program)
    bracket = program.in_own_sense(
        math.inf if empty else program.offset, program.offset if reached else math.inf
    )
    migrated = replace(certificate, objective=bracket, multipliers=dual.multipliers(program))
    if certificate.problem == "decide" or empty or reached:
        return _verify(migrated, reduction)
    if certificate.status == "infeasible":
        return rejection("The status is infeasible, but the lower bound on mu is not above 1.")
    return qualified(_verify(replace(migrated, status="stopped"), reduction), assuming(UNSETTLED))
