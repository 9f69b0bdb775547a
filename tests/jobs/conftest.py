import pytest

from veilcast.emulator import paper_case
from veilcast.store.jobs import JobStore
from veilcast.store.networks import NetworkStore


@pytest.fixture
def jobs(redis):
    return JobStore(redis)


@pytest.fixture
def networks(redis):
    return NetworkStore(redis)


@pytest.fixture
def state(networks):
    """The network `a`, in the store, with empty caches."""
    return networks.put("a", paper_case(1).network)
