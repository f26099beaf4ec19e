"""The Python interface, on which the command line is a thin layer. See docs/python.md.

Each function imports what it needs when it is called: `verify` never loads the solver.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

from sdpcli.base.errors import InputError
from sdpcli.formats.io.source import PathName
from sdpcli.model.certificate import Certificate
from sdpcli.model.instance import Instance
from sdpcli.search.progress import Hooks, Progress
from sdpcli.search.settings import Settings

if TYPE_CHECKING:
    from sdpcli.solver.width import WidthReport
    from sdpcli.verify import Verdict


class SolveOptions(TypedDict, total=False):
    """The keywords of `optimize` and `decide`.

    Attributes:
        method: "auto", or "paper" for the paper's own algorithms.
        oracle: with the paper's method, "exact", "polynomial" or "rational".
        time_limit: seconds, counted from when the instance is in memory.
        threads: all cores, unless given.
        start: an earlier certificate for the instance, or its path, to resume from.
        scheduler: a Dask scheduler's address, or "local". The instance must be the path of an HDF5 file.
        progress: called after each iteration, or each batch of very cheap ones.
        checkpoint: given a valid `stopped` certificate about once a minute.
        cancel: set it, from a callback or another thread, to get the best certificate so far.
    """

    method: str
    oracle: str
    time_limit: float | None
    max_iterations: int | None
    seed: int
    threads: int | None
    start: Certificate | PathName | None
    scheduler: str | None
    progress: Callable[[Progress], None] | None
    checkpoint: Callable[[Certificate], None] | None
    cancel: threading.Event


def read(
    path: PathName, *, format: str | None = None, nonnegative: bool = False, embed: bool = False
) -> Instance:
    """Read and check an instance, in whichever format its content shows.

    `format` overrides that: "hdf5", "sdpa", "mps", "lp", "npz" or "matlab".
    `nonnegative` adds x >= 0 to an SDPA file. With `embed`, certificates carry the file inside them.
    """
    from sdpcli.formats.instances.files import read_instance
    from sdpcli.instances import public

    _require(path, "the path")
    return public(read_instance(path, format=format, nonnegative=nonnegative, embed=embed))


def read_certificate(path: PathName) -> Certificate:
    """Read a certificate. Only `verify` checks its claims."""
    from sdpcli.formats.certificates import files as certificates

    return certificates.read_certificate(path)


def write(item: Instance | Certificate, path: PathName, *, format: str | None = None) -> None:
    """Write an instance or a certificate, whole or not at all.

    An instance's `format` is "hdf5", "sdpa" or "mps", and follows the file's name unless given.
    """
    _require(path, "the path")
    if not isinstance(item, Instance | Certificate):
        raise InputError(f"the item to write is {_described(item)}; give an Instance or a Certificate")
    if isinstance(item, Certificate):
        from sdpcli.formats.certificates.files import write_certificate

        if format not in (None, "json"):
            raise InputError(f"the format is {format!r}, but a certificate is always JSON; leave it out")
        write_certificate(item, path)
    else:
        from sdpcli.formats.instances.files import output_format, write_instance
        from sdpcli.instances import for_writing

        write_instance(for_writing(item, output_format(path, format)[0]), path, format)


def from_arrays(P: Any, C: Any, *, labels: Sequence[str] | None = None) -> Instance:
    """Return the instance min mu subject to sum_i x_i P_i <= mu I, sum_i x_i C_i >= I and x >= 0.

    Each side is d PSD matrices, as a (d, n, n) array or a list; or an (n, d) matrix, dense or sparse, of n
    linear rows; or one row, of length d. It may also be a dictionary that describes a block, with its
    `matrices` or `factors` and perhaps `owner`, `bound`, `ignore`, `limit` and `mean`; or a list of those.
    """
    from sdpcli.formats.instances import arrays

    instance = arrays.from_arrays(P, C)
    if labels is not None and len(labels) != instance.variables:
        raise InputError(f"there are {len(labels)} labels for {instance.variables} variables; give one each")
    return instance if labels is None else replace(instance, labels=[str(label) for label in labels])


def optimize(
    instance: Instance | PathName, eps: float = Settings.eps, **options: Unpack[SolveOptions]
) -> Certificate:
    """Bracket the least mu to within a factor of 1 + eps. Reaching a limit is the status "stopped"."""
    return _answer(instance, problem="optimize", eps=eps, mu=Settings.mu, **options)


def decide(
    instance: Instance | PathName,
    eps: float = Settings.eps,
    *,
    mu: float = Settings.mu,
    **options: Unpack[SolveOptions],
) -> Certificate:
    """Find an x that packs within (1 + eps) `mu`, or a witness that none packs within `mu`."""
    return _answer(instance, problem="decide", eps=eps, mu=mu, **options)


def width(
    instance: Instance | PathName, *, format: str | None = None, nonnegative: bool = False
) -> WidthReport:
    """Measure the paper's width, and report the sizes, the structure and what would run."""
    from sdpcli.formats.instances.files import open_chunked
    from sdpcli.instances import ProgramInstance, public, require_blocks
    from sdpcli.model.program import Program
    from sdpcli.solver.width import measure

    _require(instance, "the instance", Instance)
    data = (
        instance
        if isinstance(instance, Instance)
        else open_chunked(instance, format=format, nonnegative=nonnegative)
    )
    data = public(data) if isinstance(data, Program) else data
    if not isinstance(data, ProgramInstance):
        return measure(data)
    from sdpcli.verify.program.checker import ProgramChecker

    require_blocks(data, "the width")
    return measure(data.problem, data.chain, ProgramChecker)


def verify(certificate: Certificate | PathName, instance: Instance | PathName | None = None) -> Verdict:
    """Recompute every claim of a certificate, from `instance` or from the file that the certificate names.

    A malformed certificate is rejected, like one whose claims fail. Unreadable input raises `InputError`.
    """
    return verify_and_read(certificate, instance)[0]


def verify_and_read(
    certificate: Certificate | PathName, instance: Instance | PathName | None = None
) -> tuple[Verdict, Certificate | None]:
    """As `verify`, and also return the certificate unless it is malformed."""
    from sdpcli.base.errors import CertificateError
    from sdpcli.formats.certificates.files import find_instance
    from sdpcli.verify.verdict import rejection
    from sdpcli.verifying import verified

    _require(certificate, "the certificate", Certificate)
    if instance is not None:
        _require(instance, "the instance", Instance)
    try:
        path = None if isinstance(certificate, Certificate) else certificate
        claims = certificate if isinstance(certificate, Certificate) else read_certificate(certificate)
        data = instance if isinstance(instance, Instance) else find_instance(claims, path, instance)
    except CertificateError as error:
        return rejection(str(error)), None
    return verified(claims, data), claims


@contextmanager
def opened(
    instance: Instance | PathName,
    settings: Settings,
    hooks: Hooks,
    *,
    scheduler: str | None = None,
    format: str | None = None,
    nonnegative: bool = False,
    embed: bool = False,
) -> Iterator[Instance]:
    """Give the instance to solve: in memory, or held by the workers of `scheduler` until the block ends."""
    if scheduler is None:
        yield (
            instance
            if isinstance(instance, Instance)
            else read(instance, format=format, nonnegative=nonnegative, embed=embed)
        )
        return
    if isinstance(instance, Instance) or os.fspath(instance) == "-" or format not in (None, "hdf5"):
        raise InputError("a cluster's workers read the instance themselves; give the path of an HDF5 file")
    if embed:
        raise InputError("with a scheduler the instance stays on the workers; leave out --embed")
    from sdpcli.cluster import connect

    with connect(scheduler, instance, threads=settings.threads, cancel=hooks.cancel) as remote:
        yield remote


def solve(instance: Instance, settings: Settings, hooks: Hooks, start: Certificate | None) -> Certificate:
    """Run the method that `settings` names on an `opened` instance."""
    from sdpcli.instances import ProgramInstance, require_blocks
    from sdpcli.solver import driver

    def named(certificate: Certificate) -> Certificate:
        return replace(certificate, instance=instance.source)

    if (save := hooks.checkpoint) is not None:
        hooks = replace(hooks, checkpoint=lambda found: save(named(found)))
    if (give := hooks.snapshots) is not None:
        hooks = replace(hooks, snapshots=lambda take: give(lambda: (found := take()) and named(found)))
    if not isinstance(instance, ProgramInstance):
        return named(driver.solve(instance.problem, settings, hooks, start))
    from sdpcli.verify.program.checker import ProgramChecker

    if settings.method == "paper":
        require_blocks(instance, "the paper's method")
    return named(driver.solve(instance.chain, settings, hooks, start, checker_of=ProgramChecker))


def _answer(
    instance: Instance | PathName,
    *,
    start: Certificate | PathName | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Certificate:
    _require(instance, "the instance", Instance)
    if start is not None:
        _require(start, "start", Certificate)
    hooks = Hooks(**{key: options.pop(key) for key in ("progress", "checkpoint", "cancel") if key in options})
    settings = Settings(**options)
    earlier = start if start is None or isinstance(start, Certificate) else read_certificate(start)
    with opened(instance, settings, hooks, scheduler=scheduler) as ready:
        return solve(ready, settings, hooks, earlier)


def _require(value: Any, role: str, kind: type | None = None) -> None:
    """Refuse what is neither a path nor of this `kind`, and say where one comes from."""
    if isinstance(value, str | os.PathLike) or (kind is not None and isinstance(value, kind)):
        return
    remedy = "give the name of a file, as a str or a Path"
    if kind is Instance:
        remedy = "give an Instance or its path. sdpcli.from_arrays and sdpcli.problems make one from data"
    elif kind is Certificate:
        remedy = "give the Certificate that optimize or decide returns, or its path"
        if hasattr(value, "__len__"):
            remedy += ". A bare x claims nothing; to try one, use dataclasses.replace(certificate, x=x)"
    raise InputError(f"{role} is {_described(value)}; {remedy}")


def _described(value: Any) -> str:
    return "None" if value is None else f"of type {type(value).__name__}"
