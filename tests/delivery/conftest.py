"""Time that does not depend on the machine."""

import pytest

from veilcast import compile_kernels
from veilcast.delivery.clock import MACHINE


@pytest.fixture
def steps_as_time(monkeypatch):
    """Time here is a count of Newton steps, so that the machine's speed plays no part."""
    compile_kernels()
    now = [0.0]
    monkeypatch.setattr(MACHINE, "seconds_per_unit", 1e-6)
    monkeypatch.setattr(MACHINE, "record", lambda units, taken: now.append(now.pop() + 1e-6 * units))
    monkeypatch.setattr(MACHINE, "now", lambda: now[0])
