"""Rounds of tasks on a cluster: one task a shard, awaited together, and counted."""

import asyncio
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future, wait
from dataclasses import dataclass
from typing import Any, TypeAlias

from sdpcli.base.errors import InputError
from sdpcli.cluster.shards import Call, payload_bytes, timed

Handle: TypeAlias = Any
"""A Dask future. Dask keeps how its value was made, and makes it again if the worker that held it is lost."""

POLL_SECONDS = 0.2
SILENT_SECONDS = 60.0
"""A scheduler that does not answer for this long is lost."""

EMPTY_SECONDS = 30.0
"""How long a cluster that has lost every worker is given to find another."""


@dataclass
class Traffic:
    """What has travelled. Bytes are those of the arrays, without Dask's own messages.

    Attributes:
        calls: round trips from the client to the workers.
        compute_seconds: processor time in the tasks, over all workers.
        slowest_seconds: the same for only the slowest task of each call.
        waited_seconds: the time that the client spent in calls.
    """

    calls: int = 0
    sent_bytes: int = 0
    received_bytes: int = 0
    compute_seconds: float = 0.0
    slowest_seconds: float = 0.0
    waited_seconds: float = 0.0


class Session:
    """A client's use of a cluster. `cancel` ends a wait only where no answer can be expected soon."""

    def __init__(self, client: Any, cancel: threading.Event) -> None:
        self.client = client
        self.cancel = cancel
        self.traffic = Traffic()
        self.loading = True

    def workers(self, least: int, seconds: float) -> dict[str, int]:
        """Return each worker's number of threads, once there are `least` workers or `seconds` have passed."""
        deadline = time.monotonic() + seconds
        while len(found := self._threads()) < least and time.monotonic() < deadline:
            if self.cancel.wait(POLL_SECONDS / 4):
                raise KeyboardInterrupt
        return dict(sorted(found.items()))

    def keep(self, calls: Sequence[Call], shards: Sequence[Handle]) -> list[Handle]:
        """Start each call on its shard. The results stay with the workers."""
        return self._submit(Call.__call__, calls, shards)

    def place(self, calls: Sequence[Call], workers: Sequence[str]) -> list[Handle]:
        """Start each call on its worker, or on another if that one is lost."""
        return [
            self.client.submit(
                Call.__call__, call, key=_keys(call, 1)[0], workers=worker, allow_other_workers=True
            )
            for call, worker in zip(calls, workers, strict=True)
        ]

    def ask(self, calls: Sequence[Call], shards: Sequence[Handle]) -> list[Any]:
        """Return the result of each call on its shard."""
        began = time.perf_counter()
        traffic = self.traffic
        results, seconds = zip(*self.fetch(self._submit(timed, calls, shards)), strict=True)
        traffic.calls += 1
        traffic.received_bytes += payload_bytes(results)
        traffic.compute_seconds += sum(seconds)
        traffic.slowest_seconds += max(seconds)
        traffic.waited_seconds += time.perf_counter() - began
        return list(results)

    def fetch(self, handles: list[Handle]) -> list[Any]:
        from distributed import KilledWorker

        try:
            return self.await_result(self._start(lambda: self.client.gather(handles)))
        except KilledWorker:
            raise InputError(
                "every worker that took one share of the variables died, probably for lack of memory; add "
                "workers, or give each more memory."
            ) from None
        except (CancelledError, asyncio.CancelledError, OSError):
            raise self._lost() from None

    def await_result(self, future: Future[Any]) -> Any:
        """Wait as long as there is a worker to hope for."""
        staffed = time.monotonic()
        while not wait([future], POLL_SECONDS).done:
            if self.cancel.is_set() and self.loading:
                raise KeyboardInterrupt
            if self._threads():
                staffed = time.monotonic()
            elif time.monotonic() - staffed > EMPTY_SECONDS:
                raise InputError(f"the cluster has had no workers for {EMPTY_SECONDS:g} s; start some.")
        return future.result()

    def _submit(self, runner: Callable[..., Any], calls: Sequence[Call], shards: Sequence[Handle]) -> Any:
        if self.client.status != "running":
            raise self._lost()
        self.traffic.sent_bytes += sum(payload_bytes(call.arguments) for call in calls)
        return self.client.map(runner, list(calls), list(shards), key=_keys(calls[0], len(calls)))

    def _threads(self) -> dict[str, int]:
        if self.client.status != "running":
            raise self._lost()
        try:
            return self._start(self.client.nthreads).result(SILENT_SECONDS)
        except OSError:
            raise self._lost() from None

    def _start(self, request: Callable[[], Any]) -> Future[Any]:
        """Run one of the client's requests on its event loop, so that the wait for it can be watched."""

        async def run() -> Any:
            return await request()

        return asyncio.run_coroutine_threadsafe(run(), self.client.loop.asyncio_loop)

    def _lost(self) -> InputError:
        return InputError(
            "the connection to the Dask scheduler was lost; check that it runs, and start again."
        )


def _keys(call: Call, count: int) -> list[tuple[str, int]]:
    """Name the tasks of one call. In a group of their own, Dask sends each to where its shard is."""
    group = f"sdpcli_{call.function.__name__}-{uuid.uuid4().hex}"
    return [(group, index) for index in range(count)]
