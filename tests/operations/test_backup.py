"""The backup and restore that docs/operations.md describes, on the embedded store and on an outside one."""

import shutil
import subprocess
from contextlib import contextmanager, suppress
from urllib.parse import unquote

import pytest
from redis import RedisError
from support.processes import Process, require
from support.service import network, ok, serving, slot

from veilcast.store.connection import connect
from veilcast.store.embedded import EmbeddedStore

PATH = "/v1/networks/net"


@contextmanager
def embedded(folder):
    with EmbeddedStore(folder) as store:
        yield store.url


@contextmanager
def outside(folder):
    url = f"unix://{folder}/socket"

    def answers():
        with suppress(RedisError), connect(url) as redis:
            return redis.ping()

    settings = ("--port", 0, "--unixsocket", folder / "socket", "--dir", folder, "--appendonly", "yes", "--save", "")
    with Process(folder, require("redis-server"), *settings) as server:
        server.wait_for(answers)
        yield url


def everything(client):
    parts = ("", "/state", "/placement/versions", "/history", "/placement-jobs")
    return [ok(client.get(f"{PATH}{part}")) for part in parts]


@pytest.mark.parametrize("store", [embedded, outside])
def test_a_backup_of_a_running_store_restores_all_that_it_held(store, tmp_path_factory):
    old, new = tmp_path_factory.mktemp("old"), tmp_path_factory.mktemp("new")
    with store(old) as url, serving(url) as client:
        ok(client.put(PATH, json=network()))
        ok(client.put(f"{PATH}/placement", json={"cell": {"film0": [0, 1]}}))
        ok(client.put(f"{PATH}/trust", json={"station": "cell", "trusted": False}))
        ok(client.post(f"{PATH}/slots", json=slot(untrusted=("cell", "helper"))))
        backed_up = everything(client)
        with connect(url) as redis:
            redis.config_set("repl-diskless-sync-delay", 0)  # Or the server waits 5 s for further takers of the copy.
        socket = unquote(url.removeprefix("unix://"))
        subprocess.run([require("redis-cli"), "-s", socket, "--rdb", old / "backup.rdb"], check=True, timeout=60)
        ok(client.delete(PATH))

    shutil.copy(old / "backup.rdb", new / "appendonly.aof")
    with store(new) as url, serving(url) as client:
        assert everything(client) == backed_up
        assert backed_up[1]["exposed"] == [{"station": "cell", "file": "film0"}]
        version = ok(client.put(f"{PATH}/placement", json={}))["version"]
    with store(new) as url, serving(url) as client:
        assert ok(client.get(f"{PATH}/placement"))["version"] == version
