import pytest
from support.service import network, ok, serving

from veilcast.store.embedded import EmbeddedStore


@pytest.fixture(scope="module")
def api_store(tmp_path_factory):
    with EmbeddedStore(tmp_path_factory.mktemp("api")) as store:
        yield store


@pytest.fixture(scope="module")
def api(api_store):
    """A client of one controller with the default settings and no worker."""
    with serving(api_store.url) as client:
        yield client


@pytest.fixture
def path(api, network_id):
    """The path of a new network on `api`."""
    ok(api.put(f"/v1/networks/{network_id}", json=network()))
    return f"/v1/networks/{network_id}"
