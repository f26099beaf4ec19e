"""A remote block gives what the same block gives in one process."""

import gc
import time
from dataclasses import replace

import numpy as np
import pytest

from sdpcli.base.arrays import to_dense
from sdpcli.base.errors import InputError, InputWarning
from sdpcli.cluster import connect, traffic
from sdpcli.formats.instances.files import read_instance
from sdpcli.model.blocks import DenseBlock
from tests.cluster.examples import design, every_kind, saved


def close(first, second):
    np.testing.assert_allclose(to_dense(first), to_dense(second), rtol=1e-10, atol=1e-10)


def test_the_maps_agree_for_every_kind(address, tmp_path):
    path, rng = saved(every_kind(), tmp_path), np.random.default_rng(0)
    whole = read_instance(path)
    with connect(address, path) as sharded:
        assert sharded.source == whole.source
        for remote, local in zip(sharded.blocks, whole.blocks, strict=True):
            assert not remote.is_local
            for name in ("size", "variables", "is_rows", "is_complex", "limit"):
                assert getattr(remote, name) == getattr(local, name)
            x, part = rng.uniform(size=21), rng.standard_normal((local.size, 2))
            close(remote.combine(x), local.combine(x))
            close(remote.for_search.combine(np.eye(21)[12]), local.combine(np.eye(21)[12]))
            close(remote.inner(part), local.inner(part))
            close(remote.diagonals(), local.diagonals())
            chosen = np.array([20, 3, 11, 0])
            fetched = remote.select(chosen)
            assert (fetched.kind, fetched.for_search.kind) == (local.kind, local.for_search.kind)
            close(fetched.inner(part), local.inner(part)[chosen])
            close(fetched.for_search.inner(part), local.inner(part)[chosen])
            close(fetched.bound_matrix(), local.bound_matrix())


def test_a_mapped_block_stays_remote_and_may_lose_a_whole_shard(address, tmp_path):
    def doubled_and_kept(block, kept):
        return replace(block.select(np.flatnonzero(kept)), bound=2 * block.bound)

    instance, kept = every_kind(), np.arange(21) > 14
    with connect(address, saved(instance, tmp_path)) as sharded:
        block = sharded.packing[0].mapped(doubled_and_kept, kept)
        assert (block.is_local, block.variables) == (False, 6)
        close(block.bound, 2 * instance.packing[0].bound)
        close(block.combine(np.ones(6)), instance.packing[0].combine(1.0 * kept))


def test_only_sums_and_witnesses_travel_and_each_worker_keeps_its_share(address, client, tmp_path):
    count, size = 4000, 5
    with connect(address, saved(design(count, size), tmp_path)) as sharded:
        block, before = sharded.covering[0], traffic(sharded)
        block.inner(np.eye(size))
        block.combine(np.ones(count))
        after = traffic(sharded)
        assert after.calls - before.calls == 2
        assert after.sent_bytes - before.sent_bytes == 8 * (2 * size**2 + count)
        assert after.received_bytes - before.received_bytes == 8 * (count + 2 * size**2)
        assert sharded.nbytes == 0
        holders = list(client.who_has(block.handles).values())
        assert sorted(map(len, holders)) == [1, 1]
        assert holders[0] != holders[1]
    gc.collect()
    deadline = time.monotonic() + 30
    while any(client.has_what().values()):
        assert time.monotonic() < deadline, "the workers still hold data"
        time.sleep(0.05)


def test_workers_report_bad_data_with_the_variables_own_number(address, tmp_path):
    stack = np.tile(np.eye(2) + 0.5, (6, 1, 1))
    instance = replace(design(6, 2), packing=(DenseBlock(stack),))
    stack[4] = [[1, 1.0001], [1.0001, 1]]
    with (
        pytest.warns(InputWarning, match="variable 4 is slightly"),
        connect(address, saved(instance, tmp_path)),
    ):
        pass
    stack[4] = [[1, 2], [2, 1]]
    with (
        pytest.raises(InputError, match="variable 4 is not positive"),
        connect(address, saved(instance, tmp_path)),
    ):
        pass
