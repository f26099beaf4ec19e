"""Have a cluster's workers read an instance, a range of variables each."""

import os
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from sdpcli.base.errors import InputError, InputWarning
from sdpcli.base.text import quoted
from sdpcli.cluster import shards
from sdpcli.cluster.clients import open_client, require_loopback
from sdpcli.cluster.remote import RemoteBlock, describe
from sdpcli.cluster.session import Handle, Session
from sdpcli.cluster.shards import Call, Identity
from sdpcli.formats.io.source import PathName
from sdpcli.model.blocks import Block
from sdpcli.model.instance import Instance
from sdpcli.model.source import Source
from sdpcli.model.validation.checks import as_diagonal

if TYPE_CHECKING:
    from sdpcli.formats.instances.hdf5 import StreamedInstance

LARGEST_DENSE = 1000
"""A larger block needs a sparse back end, which works on the matrices themselves."""

JOIN_SECONDS = 5.0
START_SECONDS = 60.0
"""How long to wait for a running cluster's first worker, and for all those of a local one."""


@contextmanager
def connect(
    scheduler: str, path: PathName, *, threads: int | None = None, cancel: threading.Event | None = None
) -> Iterator[Instance]:
    """Give the HDF5 instance at `path`, with its matrices held by a cluster until the block ends.

    Args:
        scheduler: a Dask scheduler's address, or "local" to start a cluster on the loopback address.
        threads: the number of workers of a local cluster, each with one thread. By default, one a core.
        cancel: if it is set before the instance is loaded, `KeyboardInterrupt` is raised.
    """
    from sdpcli.formats.instances.hdf5 import StreamedInstance

    file = StreamedInstance(path)
    outline = file.outline
    identity = shards.identify(os.fspath(path))
    source = _hashing(file)
    with open_client(scheduler, threads) as (client, expected):
        session = Session(client, cancel or threading.Event())
        workers = session.workers(expected, START_SECONDS if scheduler == "local" else JOIN_SECONDS)
        if not workers:
            raise InputError(
                "the workers of the local cluster did not start; SDPCLI_DEBUG=1 shows why."
                if scheduler == "local"
                else f"the scheduler at {quoted(scheduler)} has no workers; start some with `dask worker`."
            )
        if scheduler == "local":
            require_loopback(client)
        _probe(session, list(workers), os.path.abspath(path), identity)
        origin = session.await_result(source)
        handles = _load(session, workers, file, identity, origin)
        blocks = _blocks(session, handles, len(outline.packing))
        packing = len(outline.packing)
        session.loading = False
        yield Instance(tuple(blocks[:packing]), tuple(blocks[packing:]), outline.objective, source=origin)


def _hashing(file: "StreamedInstance") -> Future[Source]:
    """Take the file's digest while the cluster starts, in a thread that an early error need not wait for."""
    future: Future[Source] = Future()

    def run() -> None:
        try:
            future.set_result(file.source)
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def _probe(session: Session, workers: list[str], path: str, identity: Identity) -> None:
    try:
        session.fetch(session.place([Call(shards.probe, path, identity)] * len(workers), workers))
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"the cluster cannot run sdpcli: {quoted(error, 100)}. Install the same versions of Python, "
            "sdpcli and Dask for the scheduler and the workers as here."
        ) from None


def _load(
    session: Session, workers: dict[str, int], file: "StreamedInstance", identity: Identity, origin: Source
) -> list[list[Handle]]:
    """Give each thread of the cluster one range, and return each block's shards."""
    homes = [worker for k in range(max(workers.values())) for worker in workers if k < workers[worker]]
    homes = homes[: file.variables]
    starts = [file.variables * k // len(homes) for k in range(len(homes) + 1)]
    arguments = os.path.abspath(file.path), identity, origin.sha256
    calls = [Call(shards.load, *arguments, starts[k], starts[k + 1]) for k in range(len(homes))]
    ranges = session.place(calls, homes)
    return [
        session.keep([Call(shards.pick, k)] * len(homes), ranges) for k in range(len(file.outline.blocks))
    ]


def _blocks(session: Session, handles: list[list[Handle]], packing: int) -> list[Block]:
    blocks: list[Block] = []
    for k, own in enumerate(handles):
        parts = describe(session, own)
        if k == 0 and (messages := [message for part in parts for message in part.warnings]):
            warnings.warn(messages[0], InputWarning, stacklevel=2)
        block: Block = RemoteBlock.described(session, own, parts)
        if not block.is_rows and all(part.could_be_rows for part in parts):
            block = block.mapped(as_diagonal)
        if not block.is_rows and block.size > LARGEST_DENSE:
            name = f"packing block {k}" if k < packing else f"covering block {k - packing}"
            message = (
                f"{name} has size {block.size}, too large for the dense back end; it runs on the client."
            )
            warnings.warn(message, InputWarning, stacklevel=2)
            block = block.select(np.arange(block.variables))
        blocks.append(block)
    return blocks
