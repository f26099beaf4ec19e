"""A Dask client: of a running scheduler, or of a cluster that is started here and stopped afterwards."""

import asyncio
import logging
import os
import signal
import sys
import tempfile
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

from sdpcli.base.errors import InputError
from sdpcli.base.text import listed, quoted

CONNECT_SECONDS = 4
LOOPBACK = "127.0.0.1"

_SETTINGS = {
    # A point x travels inside its tasks, which is what lets Dask repeat them for a lost worker.
    "distributed.admin.large-graph-warning-threshold": "1 PiB",
}
_LOCAL_SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
}


@contextmanager
def open_client(scheduler: str, threads: int | None) -> Iterator[tuple[Any, int]]:
    """Give a client, and the number of workers to wait for. "local" starts one for each thread."""
    try:
        import dask
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask, which is not installed; install sdpcli with its extra `cluster`, or run "
            "pip install 'dask[distributed]'."
        ) from None
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_SETTINGS))
        stack.enter_context(_quiet())
        if scheduler != "local":
            yield stack.enter_context(_connected(distributed, scheduler)), 1
            return
        workers = threads or distributed.deploy.local.CPU_COUNT
        stack.enter_context(dask.config.set(_LOCAL_SETTINGS))
        folder = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="sdpcli-", ignore_cleanup_errors=True)
        )
        with _deaf_children():
            cluster = distributed.LocalCluster(
                n_workers=0,
                threads_per_worker=1,
                host=LOOPBACK,
                dashboard_address=f"{LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                local_directory=folder,
                silence_logs=logging.WARNING if _debugging() else logging.CRITICAL,
            )
        stack.enter_context(cluster)
        # Each worker has an HTTP server, which older versions bind to every address unless it is given one.
        # The keyword for that, `worker_dashboard_address`, would also start a dashboard.
        cluster.new_spec["options"]["dashboard_address"] = f"{LOOPBACK}:0"
        cluster.scale(workers)
        client = distributed.Client(cluster, set_as_default=False, direct_to_workers=True)
        yield stack.enter_context(client), workers


def require_loopback(client: Any) -> None:
    """Refuse the local cluster of `client` if any of its servers listens elsewhere than on `LOOPBACK`."""
    cluster = client.cluster
    hosts = [host for server in (cluster.scheduler, *cluster.workers.values()) for host in _hosts(server)]
    hosts += [host for own in client.run(_hosts).values() for host in own]
    if others := sorted(set(hosts) - {LOOPBACK}):
        raise InputError(
            f"Dask made the local cluster listen on {listed(others)}, and not on {LOOPBACK} alone, so it was "
            "stopped: it runs the code of whoever reaches it. Check Dask's configuration, or upgrade Dask."
        )


def _hosts(dask_worker: Any) -> list[str]:
    """Return where a scheduler, a nanny or a worker listens. Dask passes a worker by this argument's name."""
    from distributed.comm.utils import get_tcp_server_addresses

    servers = [listener.tcp_server for listener in dask_worker.listeners]
    servers += filter(None, [getattr(dask_worker, "http_server", None)])
    return [address[0] for server in filter(None, servers) for address in get_tcp_server_addresses(server)]


@contextmanager
def _connected(distributed: Any, address: str) -> Iterator[Any]:
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("the scheduler's address is empty; give one such as tcp://host:8786, or 'local'.")
    try:
        with ThreadPoolExecutor(1) as thread:  # the caller's own thread may run an event loop already
            thread.submit(asyncio.run, _greet(distributed, address)).result()
        with warnings.catch_warnings(action="ignore", category=distributed.versions.VersionMismatchWarning):
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"cannot use the scheduler address {quoted(address)}: {quoted(error, 120)}. Give one such as "
            "tcp://host:8786, or 'local'."
        ) from None
    except OSError:
        raise InputError(
            f"no Dask scheduler answers at {quoted(address)} within {CONNECT_SECONDS} s; check the address "
            "and that `dask scheduler` runs there, or use --scheduler local."
        ) from None
    try:
        yield client
    finally:
        client.close(timeout=CONNECT_SECONDS)


async def _greet(distributed: Any, address: str) -> None:
    """Raise `OSError` unless a scheduler answers in time. A client would wait for ever on a silent port."""
    security = distributed.Security().get_connection_args("client")
    async with asyncio.timeout(CONNECT_SECONDS), distributed.rpc(address, connection_args=security) as peer:
        if (await peer.identity())["type"] != "Scheduler":
            raise ConnectionError


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs tracebacks for events that it recovers from, or that become one message of ours."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(level if _debugging() else logging.CRITICAL + 1)
    try:
        yield
    finally:
        logger.setLevel(level)


@contextmanager
def _deaf_children() -> Iterator[None]:
    """Block Ctrl-C in threads started meanwhile, and so in the processes that they start.

    A terminal sends it to every process, but the workers must live to confirm the best point so far.
    """
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it later would unblock the signal
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)


def _debugging() -> bool:
    return bool(os.environ.get("SDPCLI_DEBUG"))
