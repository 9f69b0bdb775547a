"""A full disk is named and waited out."""

import resource
import subprocess

import pytest
from support.processes import Controller, Veilcast
from support.service import http, network, ok

from veilcast.store.embedded import EmbeddedStore
from veilcast.store.embedded.server import DiskFull


@pytest.fixture
def small_disk(tmp_path):
    folder = tmp_path / "data"
    folder.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", folder], capture_output=True).returncode:
        pytest.skip("this user may not mount a small file system")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


def fill(folder):
    with pytest.raises(OSError, match="No space"):
        (folder / "filler").write_bytes(bytes(5 * 2**20))
    return folder / "filler"


def test_serve_waits_for_room_at_its_start_and_later_and_loses_nothing(small_disk):
    served = Controller(small_disk.parent, "--workers", 0, "--no-scheduler")
    filler = fill(small_disk)
    try:
        Veilcast.start(served)
        served.wait_for(lambda: "is full (No space left" in served.log())
        filler.unlink()
        served.wait_ready()
        with http(served.url) as client:
            ok(client.put("/v1/networks/net", json=network()))
            fill(small_disk)
            # The file's last block still takes a few writes.
            acknowledged = 0
            while (reply := client.put("/v1/networks/net/placement", json={})).is_success:
                acknowledged = reply.json()["version"]
            assert reply.status_code == 503
            served.wait_for(lambda: served.log().count("is full (No space left") == 2)
            filler.unlink()
            served.wait_ready()
            # Only a 503 with `Retry-After` promises that nothing was changed.
            stored = ok(client.get("/v1/networks/net/placement"))["version"]
            assert acknowledged <= stored <= acknowledged + ("Retry-After" not in reply.headers)
            assert ok(client.put("/v1/networks/net/placement", json={}))["version"] == stored + 1
    finally:
        served.stop()
    assert served.process.returncode == 0
    assert "Traceback" not in served.log()
    assert "may have lost" not in served.log()


def test_a_limit_on_files_counts_as_a_full_disk(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(DiskFull, match="make room"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
        try:
            EmbeddedStore(tmp_path).__enter__()
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    with EmbeddedStore(tmp_path):
        pass
