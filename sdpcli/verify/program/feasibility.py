"""Claims about a file without an objective.

Whether it is feasible is proved of the file. Its mu is, by definition, that of the blocks which it is read
as, so the bounds on mu are proved of those.
"""

import math
from dataclasses import replace

import numpy as np

from sdpcli.model.certificate import Certificate
from sdpcli.model.instance import Instance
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


def verify_feasibility(certificate: Certificate, instance: Instance) -> Verdict:
    program, x = instance.program, certificate.x
    assert program is not None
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
    of_mu = _verify_mu(certificate, instance, reached)
    found = together([finding_of(of_mu), finding_of(of_file), meaning])
    verdict = verdict_of(found, of_mu.lower, certificate.upper if found.holds else None)
    conditional = {*of_file.conditional, *of_mu.conditional}
    return replace(verdict, objective=of_file.objective, conditional=tuple(sorted(conditional)))


def _verify_mu(certificate: Certificate, instance: Instance, reached: bool) -> Verdict:
    """An x that meets the file's rows shows mu <= 1, so only a smaller bound needs the blocks."""
    mapping, x, upper = instance.file_variables, certificate.x, certificate.upper
    claims = replace(certificate, problem="optimize", status="stopped", objective=None)
    if x is None:
        return verify_blocks(claims, instance)
    if reached and (upper is None or upper >= 1):
        return verify_blocks(replace(claims, x=None, upper=None), instance)
    if mapping is None:
        return rejection("The file has no packing and covering form, so x shows no mu but 1.")
    return verify_blocks(replace(claims, x=np.maximum(mapping.from_file(x, upper or 0.0), 0.0)), instance)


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
