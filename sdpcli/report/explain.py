"""Choose the module that explains a certificate."""

import numpy as np

from sdpcli.apps.reporting.answer import Answer, Listing, Proof, Solved, largest_first, ranking
from sdpcli.base.errors import InputError
from sdpcli.base.text import quoted
from sdpcli.formats.io.number_text import assume
from sdpcli.model.certificate import Certificate
from sdpcli.model.instance import Instance
from sdpcli.model.program import Program
from sdpcli.problems import KINDS


def explain(
    certificate: Certificate,
    instance: Instance | Program | None,
    proof: Proof | None,
    *,
    plain: bool = False,
    runs: int | None = None,
    seed: int = 0,
    effort: int = 1,
) -> Answer:
    """Return the answer in the application's terms; or x itself, if `plain` or if there is none."""
    application = instance.application if isinstance(instance, Instance) and not plain else None
    kind = None if application is None else application.kind
    if kind is not None and kind not in KINDS:
        assume(f"the instance is of the unknown kind {quoted(kind)}, so only x is shown.")
    if runs is not None and kind != "design":
        raise InputError("--runs rounds an instance from `sdpcli make design`; leave it out for this one.")
    if certificate.x is None:
        return Answer(
            [("x", "none: the certificate holds only a lower bound")], duals=_duals(certificate, instance)
        )
    if not isinstance(instance, Instance) or proof is None or kind not in KINDS:
        return _plain(certificate, instance)
    if certificate.x.min() < 0 or (certificate.x.max() == 0 and kind != "setcover"):
        raise InputError(
            "the certificate's x is no solution: it is zero or has a negative entry; solve again."
        )
    rng = np.random.default_rng(seed)
    return KINDS[kind].explain(
        Solved(proof.bounds, proof.prove, proof.stored_answer, instance, certificate, rng, runs, effort)
    )


def _plain(certificate: Certificate, instance: Instance | Program | None) -> Answer:
    x = certificate.x
    assert x is not None
    if instance is not None and instance.labels is not None:
        labels = instance.labels
    else:
        first = int(isinstance(instance, Program))  # SDPA counts from 1
        labels = list(map(str, range(first, first + len(x))))
    large = np.count_nonzero(abs(x) > 0.01 * abs(x).max(initial=0))
    ray = {"ray": certificate.ray} if certificate.ray is not None and len(certificate.ray) == len(x) else {}
    return Answer(
        [("variables", f"{len(x):,}, of which {large:,} above 1% of the largest")],
        Listing({"variable": labels, "x": x, **ray}, largest_first(abs(ray.get("ray", x)))),
        ranking("Largest entries of x", "x", labels, x),
        duals=_duals(certificate, instance),
    )


def _duals(certificate: Certificate, instance: Instance | Program | None) -> Listing | None:
    """List the file's linear rows. For an infeasible file, the duals are the weights of a contradiction."""
    if not isinstance(instance, Program) or certificate.multipliers is None:
        return None
    duals, program = certificate.multipliers.rows, instance
    if not 0 < len(duals) == program.sides.count:
        return None
    return Listing(
        {"row": list(map(program.names.label, range(len(duals)))), "dual": duals}, largest_first(abs(duals))
    )
