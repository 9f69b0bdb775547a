import stat

import psutil
import pytest

from veilcast.store import embedded
from veilcast.store.connection import connect, unsafe_settings
from veilcast.store.embedded import EmbeddedStore, EmbeddedStoreError


def test_an_acknowledged_write_survives_a_kill(store_server):
    for number in range(3):
        connect(store_server.url).set("number", number)
        store_server.kill()
        store_server.start()
        assert int(connect(store_server.url).get("number")) == number


def test_settings_that_lose_data_are_found(store_server):
    redis = connect(store_server.url)
    assert unsafe_settings(redis) == {}
    redis.config_set("maxmemory-policy", "allkeys-lru")
    assert unsafe_settings(redis) == {"maxmemory-policy": "allkeys-lru"}
    redis.execute_command("ACL", "SETUSER", "default", "-config")
    assert unsafe_settings(redis) == {}


def test_it_listens_only_on_a_private_socket(store_server):
    assert psutil.Process(store_server.process.pid).net_connections("inet") == []
    assert stat.S_IMODE(store_server.folder.stat().st_mode) == 0o700


def test_a_folder_has_one_server(store_server, monkeypatch):
    monkeypatch.setattr(embedded, "LOCK_TIMEOUT_S", 0.0)
    with pytest.raises(EmbeddedStoreError, match="another Veilcast"), EmbeddedStore(store_server.folder):
        pass
    assert connect(store_server.url).ping()


@pytest.mark.parametrize("name", ["x" * 150, "a b#c?d%20e", 'é"数\\'])
def test_any_folder_name_works(tmp_path_factory, name):
    folder = tmp_path_factory.mktemp("n") / name
    with EmbeddedStore(folder) as store:
        connect(store.url).set("kept", 1)
    with EmbeddedStore(folder) as store:
        assert connect(store.url).get("kept") == b"1"


def test_a_write_cut_short_by_a_crash_is_dropped_but_other_damage_is_refused(store_server):
    connect(store_server.url).set("kept", 1)
    store_server.kill()
    [log] = store_server.folder.glob("appendonlydir/*.incr.aof")
    log.write_bytes(log.read_bytes() + b"*3\r\n$3\r\nSET\r\n$4\r\nha")
    store_server.start()
    assert connect(store_server.url).keys() == [b"kept"]

    store_server.kill()
    damaged = b"rubbish\r\n" + log.read_bytes()
    log.write_bytes(damaged)
    with pytest.raises(EmbeddedStoreError, match="did not start"):
        store_server.start()
    assert log.read_bytes() == damaged
