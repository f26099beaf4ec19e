"""A local cluster listens on the loopback address alone. Each cluster here is the test's own."""

import sys

import pytest

from sdpcli.base.errors import InputError
from sdpcli.cluster import clients, connect
from tests.cluster.examples import design, saved

distributed = pytest.importorskip("distributed")


def listening_addresses():
    """Ask the operating system about the calling process, which is a worker."""
    import psutil

    return [c.laddr.ip for c in psutil.Process().net_connections() if c.status == psutil.CONN_LISTEN]


def test_every_server_of_a_local_cluster_is_on_the_loopback():
    with clients.open_client("local", 1) as (client, workers):
        client.wait_for_workers(workers, timeout=120)
        (addresses,) = client.run(listening_addresses).values()
        assert set(addresses) == {"127.0.0.1"}
        clients.require_loopback(client)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a second loopback address")
def test_a_cluster_that_listens_elsewhere_is_stopped(tmp_path, monkeypatch):
    started = []

    class Straying(distributed.LocalCluster):
        def __init__(self, **options):
            super().__init__(**options | {"dashboard_address": "127.0.0.2:0"})
            started.append(self)

        def scale(self, workers):
            self.new_spec["options"]["dashboard_address"] = "127.0.0.3:0"
            return super().scale(workers)

    monkeypatch.setattr(distributed, "LocalCluster", Straying)
    refusal = pytest.raises(InputError, match=r"listen on '127\.0\.0\.2', '127\.0\.0\.3'")
    with refusal, connect("local", saved(design(10), tmp_path), threads=1):
        pass
    assert [cluster.status.name for cluster in started] == ["closed"]
