"""The master for service stays above what `deliver` sends with every placement, on slots too crowded for the table."""

import itertools

import numpy as np

from veilcast import Placement
from veilcast.emulator import paper_case
from veilcast.placement.arguments import Period
from veilcast.placement.budget import SearchBudget
from veilcast.placement.evaluation.batches import Batches
from veilcast.placement.methods.benders.encodings import state_at
from veilcast.placement.methods.benders.service import ServiceBenders
from veilcast.placement.objective.odds import near_caches
from veilcast.placement.objective.service import Deliveries

CROWDED = dict(users=3, files=2, antennas=[2, 1, 1], cache_mb=250, radius_m=400, layer_rates_bps=[2e6, 3e6])


def test_cuts_lower_the_bound_and_pass_no_placement(either_form):
    case, slots = paper_case(2, **CROWDED), range(2)
    period = Period.checked(case.network, case.slots(len(slots)), None, None)
    deliveries = Deliveries(period, Batches(None, SearchBudget(counted=True)))
    showings = deliveries.recorded(slots)
    deliveries.run(showings, [{}])
    deliveries.run_alone(near_caches(deliveries, slots))
    benders = ServiceBenders(deliveries, slots, Placement())
    benders._build()

    first_hope = benders._total - benders._milp.solve(1e6).bound / len(slots)
    items, values, bounds = benders._catalogue.items, [], []
    while (solution := benders._milp.solve(1e6)).points:
        state = state_at(benders._encoding.holds, solution.points[0])
        deliveries.run(showings, [held := dict(zip(items, state, strict=True))])
        before = benders._milp.rows
        benders._cut(slots, state, solution.points[0])
        if benders._milp.rows == before:
            # Its slots have taught all that they can, and it is the best that the master has left.
            values.append(deliveries.values(showings, held).mean())
            bounds.append(benders._total - solution.bound / len(slots))
            row, constant = benders._encoding.distance(state)
            benders._milp.add_row(row, least=1 - constant)
    assert len(values) == np.prod(
        [1 + sum(mask >> cache & 1 for mask in benders._catalogue.eligible) for cache in (0, 1)]
    )
    assert all(
        bound >= most - 1e-3 for bound, most in zip(bounds[::-1], itertools.accumulate(values[::-1], max), strict=True)
    )
    assert np.median(bounds) < first_hope - 0.5
