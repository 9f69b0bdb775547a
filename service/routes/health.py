"""Liveness, readiness and metrics."""

from collections.abc import Iterator
from typing import Literal

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from prometheus_client.metrics_core import Metric
from prometheus_client.registry import Collector
from pydantic import BaseModel
from redis import RedisError

from veilcast.store.errors import StoreFormatError

from ..controller import Controller
from ..monitoring import store_metrics
from ..transport.problems import Unavailable
from .common import Call, Parts, operation

__all__ = ["Health", "router"]

router = APIRouter(tags=["monitoring"])


class Health(BaseModel):
    status: Literal["alive", "ready"]


class _Scrape(Collector):
    def __init__(self, controller: Controller) -> None:
        self._controller = controller

    def collect(self) -> Iterator[Metric]:
        controller = self._controller
        network_ids = None
        try:
            controller.cache.sync()  # With its short time-out, a silent store cannot make the scrape fail.
            networks = controller.networks.summaries()
            network_ids = {network.id for network in networks}
            yield store_metrics.gauge("store_ping_seconds", "Round trip to the store.", controller.cache.ping_s)
            yield from store_metrics.network_metrics(networks, controller.history)
            yield from store_metrics.job_metrics(controller.jobs.figures())
            yield from store_metrics.memory_metrics(controller.redis)
        except (RedisError, StoreFormatError):
            network_ids = None
        yield store_metrics.gauge("store_up", "Whether the store answers.", float(network_ids is not None))
        yield from controller.metrics.collect(network_ids)


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz", **operation(Health, errors=(503,)))
async def check_health(call: Call, parts: Parts) -> Response:
    """200 while the process is alive, whatever the store does. 503 only if its solver could not be loaded."""
    if parts.solver_failed:
        raise Unavailable("starting", "the solver could not be loaded; the log has the cause")
    return call.reply(Health(status="alive"))


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", **operation(Health, errors=(503,)))
def check_readiness(call: Call, parts: Parts) -> Response:
    """200 once the store answers and the solver is compiled."""
    if not parts.solver_ready:
        raise Unavailable("starting", "the solver's kernels are not loaded yet")
    parts.cache.sync()
    if parts.homes is not None:
        parts.homes.report()  # The caller's next slot may reach a process that is still loading, which sends it here.
    return call.reply(Health(status="ready"))


_METRICS = operation(None, errors=())
_METRICS["openapi_extra"]["responses"]["200"] = {
    "description": "Prometheus's text format.",
    "content": {"text/plain": {"schema": {"type": "string"}}},
}


@router.get("/metrics", **_METRICS)
def get_metrics(parts: Parts) -> Response:
    """The `veilcast_*` series."""
    return Response(generate_latest(_Scrape(parts)), media_type=CONTENT_TYPE_PLAIN_0_0_4)
