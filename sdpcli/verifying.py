"""Take a certificate of any version, and any kind of instance, to the verifier."""

from sdpcli.instances import stated
from sdpcli.model.certificate import Certificate
from sdpcli.model.positive import Chunked
from sdpcli.model.program import Program
from sdpcli.verify import Verdict, verify
from sdpcli.verify.certificates import is_plain
from sdpcli.verify.claims import malformed
from sdpcli.verify.fields import without


def verified(certificate: Certificate, instance: Chunked | Program) -> Verdict:
    problem, reduced = stated(instance)
    if not isinstance(problem, Program):
        return verify(_for_blocks(certificate, problem), problem)
    stands_alone = (
        problem.costs.any() and certificate.multipliers is not None and is_plain(certificate.mu_scale)
    )
    if stands_alone or any(malformed(certificate)):
        return verify(certificate, problem, reduced)
    from sdpcli import migration

    return migration.verified(certificate, problem, reduced)


def _for_blocks(certificate: Certificate, instance: Chunked) -> Certificate:
    """A file that `convert` has rewritten as HDF5 has the same mu, but not the file's own objective."""
    read = getattr(instance, "source", None)
    named = certificate.instance
    if certificate.multipliers is None or (read and read.sha256) == (named and named.sha256):
        return certificate
    return without(certificate, ("objective",))
