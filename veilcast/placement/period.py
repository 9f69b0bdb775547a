"""The entry to placement: a period's history in, a placement with its cost and its bound out."""

import time
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral

from ..delivery import compile_kernels
from ..model import InvalidInput, Placement, PlacementResult
from ..model.errors import shown, suggestion
from ..numerics.blas_threads import one_blas_thread
from .baselines import popular_placement, random_placement, with_unrequested
from .budget import Budget, Progress
from .catalogue import State
from .cost import (
    MAX_TIME_LIMIT_S,
    HistoryLike,
    NetworkLike,
    Period,
    PlacementLike,
    checked_placement,
    positive,
    unsolved_slots,
)
from .evaluation import Evaluator
from .greedy import greedy
from .non_robust import without_errors
from .objective import Objective
from .paper_benders import PaperBenders
from .search import Found, search, working_sample

METHODS = ("benders", "greedy", "popular", "random", "benders-paper", "trusted-only", "non-robust")

DEFAULT_TIME_LIMIT_S = 120.0
"""A few per cent of the paper's period, and about twice what its network needs."""

SEARCH_SHARE = 0.95
"""Of the time limit. The rest is for costing the result and the current placement on every slot."""

ALTERED_SEARCH_SHARE = 0.8
"""Where the search solves another problem than the one that is costed, none of its solves can be used again."""


def place(
    network: NetworkLike,
    history: HistoryLike,
    *,
    method: str = "benders",
    time_limit_s: float | None = None,
    current: PlacementLike | None = None,
    remembered: PlacementLike | None = None,
    price_w: float | None = None,
    guard: bool = True,
    seed: int = 0,
    progress: Callable[[Progress], object] | None = None,
    cancelled: Callable[[], bool] | None = None,
    evaluator: Evaluator | None = None,
    on_compile: Callable[[], object] | None = None,
    clock: Callable[[], float] = time.perf_counter,
) -> PlacementResult:
    """Choose what each station caches, so that slots like those of `history` cost least.

    Args:
        network, history: The objects, or their documents.
        method: One of `METHODS`. `benders` and `benders-paper` also prove a lower bound.
        time_limit_s: The search returns its best by then. Compiling the solver's kernels comes on top, once.
        current: The placement to beat. It is returned unless another costs less.
        remembered: Layers that untrusted stations held once, and so can still cancel. Those of `current` count too.
        price_w: Of an unavailable layer, and of an infeasible slot. By default, the sum of the power limits.
        guard: With 20 slots or more, prefer a placement that suits other slots to one that only fits these.
        seed: Of `random`, and of the order in which a search tries its moves.
        progress: Called a few times a second.
        cancelled: Asked as often. When it returns True, `Cancelled` is raised.
        evaluator: Solves batches of slots, perhaps elsewhere. By default they are solved in this process.
        on_compile: Called first if the solver's kernels have to be compiled.
        clock: Measures the time limit. With `time.process_time`, a busy machine does about as much as a quiet one.

    Raises:
        InvalidInput: An argument is wrong, or does not fit the network.
    """
    began = clock()
    if method not in METHODS:
        hint = suggestion(str(method), METHODS)
        raise InvalidInput("method", f"must be one of {', '.join(METHODS)}, not {shown(method)}{hint}")
    if isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0:
        raise InvalidInput("seed", f"must be a whole number, 0 or more, not {shown(seed)}")
    limit_s = DEFAULT_TIME_LIMIT_S if time_limit_s is None else positive(time_limit_s, "time_limit_s", MAX_TIME_LIMIT_S)
    period = Period.checked(network, history, remembered, price_w)
    if current is not None:
        current = checked_placement(current, period.network, "current")
        at_listeners = Placement.from_entries(each for each in current if not period.network.station(each[0]).trusted)
        period = replace(period, remembered=period.remembered.union(at_listeners))
    spent_s = clock() - began
    compile_kernels(on_compile)

    with one_blas_thread:
        objective = period.objective(evaluator, Budget(limit_s, progress, cancelled, spent_s, clock))
        objective.budget.report(now=True)
        if method in ("popular", "random"):
            placement = (
                popular_placement(period.network, period.history)
                if method == "popular"
                else random_placement(period.network, seed)
            )
            return _result(objective, method, Found([objective.catalogue.state_of(placement)]), current, placement)
        found = _search(period, objective, method, current, seed, guard, evaluator)
        return _result(objective, method, found, current, None)


def _search(
    period: Period,
    objective: Objective,
    method: str,
    current: Placement | None,
    seed: int,
    guard: bool,
    evaluator: Evaluator | None,
) -> Found:
    budget, catalogue = objective.budget, objective.catalogue
    altered = method in ("trusted-only", "non-robust")
    with budget.stage("start", ALTERED_SEARCH_SHARE if altered else SEARCH_SHARE):
        if method == "greedy":
            return Found([greedy(working_sample(objective))])
        if method == "benders-paper":
            paper = PaperBenders(objective)
            with budget.stage("bound"):
                paper.run()
            return Found([paper.state], paper.bound_w, paper.iterations)

        searched = _altered(period, method).objective(evaluator, budget) if altered else objective
        own = searched.catalogue
        popular = own.state_of(popular_placement(own.network, period.history))
        found = search(searched, popular, None if current is None else own.state_of(current), seed, guard=guard)
        if altered:
            # Its bound and its costs are those of another problem.
            states = [catalogue.state_of(own.placement_of(found.states[0]))]
            return Found(states, iterations=found.iterations, guarded=found.guarded)
        return found
    raise AssertionError("every stage of a search absorbs the end of its own time")


def _altered(period: Period, method: str) -> Period:
    """The problem of Baseline 3, whose listeners have no caches, or of Baseline 4, whose estimates are exact."""
    if method == "non-robust":
        return replace(period, history=[without_errors(slot) for slot in period.history])
    stations = [each if each.trusted else each.replace(cache_mb=0) for each in period.network.stations]
    return replace(period, network=period.network.replace(stations=stations))


def _result(
    objective: Objective, method: str, found: Found, current: Placement | None, placement: Placement | None
) -> PlacementResult:
    """Cost what was found beside the current placement, and keep the better. `placement` is a baseline's own."""
    budget, catalogue = objective.budget, objective.catalogue
    held = None if current is None else catalogue.state_of(current)
    rivals = [] if held is None else [held]
    with budget.stage("cost"):
        objective.settle([*found.states, *rivals], thorough=False)
        objective.settle([objective.cheapest(found.states), *rivals], thorough=True)

    state = objective.cheapest(found.states)
    if current is not None and held is not None and not _replaces(objective, state, held):
        state, placement = held, current
    elif placement is None:
        placement = catalogue.placement_of(state)
        if method not in ("greedy", "benders-paper"):
            placement = with_unrequested(catalogue.network, placement, catalogue.items, current or Placement())
    placement.check(catalogue.network)

    standing = objective.standing(state)
    # Only rounding can put the bound above a cost.
    bound_w = None if found.bound_w is None else min(found.bound_w, standing.cost_w)
    budget.incumbent_w, budget.lower_bound_w = standing.cost_w, bound_w
    with budget.stage("done"):
        budget.report(now=True)
    return PlacementResult(
        placement=placement,
        cost_w=standing.cost_w,
        lower_bound_w=bound_w,
        method=method,
        iterations=found.iterations,
        solves=budget.solves,
        seconds=budget.seconds,
        details={"price_w": objective.price_w, "unavailable_w": standing.unavailable_w, "guarded": found.guarded},
        current_cost_w=None if held is None else objective.standing(held).cost_w,
        kept_current=placement is current,
        best_cost_w=min(standing.cost_w, found.best_w or standing.cost_w),
        slots=len(objective.records),
        unsolved_slots=unsolved_slots(standing),
    )


def _replaces(objective: Objective, state: State, held: State) -> bool:
    """A placement must cost clearly less than the current one, unless it only adds to trusted caches."""
    new, old = objective.standing(state), objective.standing(held)
    trusted = objective.catalogue.trusted
    adds = state != held and all(after == before | after & trusted for before, after in zip(held, state, strict=True))
    # The price that the current placement is charged for a slot that time did not reach is no gain for its rival.
    unproved_w = sum(max(0.0, objective.price_w - new.charged_w[slot]) for slot, _ in old.unsolved) / len(old.upper_w)
    return new.cost_w <= old.cost_w if adds else new.cost_w < old.cutoff_w - unproved_w
