"""Claims about a file without an objective.

Whether it is feasible is proved of the file. Its mu is, by definition, that of the blocks which it is read
as, so the bounds on mu are proved of those.
"""

import math
from dataclasses import replace

import numpy as np

from sdpcli.model.certificate import Certificate
from sdpcli.model.program import Program
from sdpcli.model.reduced import Reduced
from sdpcli.verify.claims import verify_blocks, wrong_decision
from sdpcli.verify.program.claims import minimised, verify_program
from sdpcli.verify.verdict import (
    PROVED,
    Finding,
    Verdict,
    assuming,
    finding_of,
    refuted,
    rejection,
    together,
    verdict_of,
)

MEANING_OF_MU = (
    "The file has no objective. Here mu multiplies the room that its packing constraints leave, as sdpcli "
    "reads them, and mu = 1 is the file itself."
)
UNSETTLED = f"{MEANING_OF_MU} The bounds on mu do not settle whether it is feasible."


def verify_feasibility(certificate: Certificate, program: Program, reduced: Reduced | None) -> Verdict:
    x = certificate.x
    if certificate.objective is None:
        return rejection("The certificate has multipliers, but no bracket on the objective.")
    if x is not None and x.shape != (program.variables,):
        return rejection(f"x has {x.size} entries, but the instance has {program.variables} variables.")
    low, high = minimised(certificate.objective)
    empty, reached = low == math.inf, high < math.inf
    about_file = replace(certificate, x=x if reached else None, upper=None)
    meaning = PROVED
    if certificate.problem == "decide":
        about_file = replace(about_file, problem="optimize", status="stopped")
        meaning = _decision(certificate, empty, reached)
    of_file = verify_program(about_file, program)
    of_mu = _verify_mu(certificate, reduced, reached)
    found = together([finding_of(of_mu), finding_of(of_file), meaning])
    verdict = verdict_of(found, of_mu.lower, certificate.upper if found.holds else None)
    conditional = {*of_file.conditional, *of_mu.conditional}
    return replace(verdict, objective=of_file.objective, conditional=tuple(sorted(conditional)))


def _verify_mu(certificate: Certificate, reduced: Reduced | None, reached: bool) -> Verdict:
    """An x that meets the file's rows shows mu <= 1, so only a smaller bound needs the blocks."""
    x, upper = certificate.x, certificate.upper
    claims = replace(certificate, problem="optimize", status="stopped", objective=None)
    if reached and (upper is None or upper >= 1):
        claims = replace(claims, x=None, upper=None)
        x = None
    if reduced is None:
        if x is None and certificate.lower == 0:
            return verdict_of(PROVED, 0.0, None)
        return rejection("The file has no packing and covering form, so it has no bounds on mu but 0 and 1.")
    if x is not None:
        claims = replace(claims, x=np.maximum(reduced.variables.from_file(x, upper or 0.0), 0.0))
    return verify_blocks(claims, reduced.problem)


def _decision(certificate: Certificate, empty: bool, reached: bool) -> Finding:
    """Check the status of `decide`, and say where it does not settle the file."""
    faults = [refuted(fault) for fault in wrong_decision(certificate)]
    if certificate.status == "unbounded":
        faults.append(refuted("The status is unbounded, but the file has no objective."))
    if certificate.status == "feasible" and not reached:
        return together([*faults, assuming(f"{MEANING_OF_MU} x is for a larger mu than that.")])
    if certificate.status == "infeasible" and reached:
        return together([*faults, Finding(True, notes=(f"{MEANING_OF_MU} It is feasible.",))])
    return together([*faults, PROVED if empty or reached else assuming(UNSETTLED)])
