"""Placements: the current one, the kept versions, and rollback."""

from typing import Annotated

from fastapi import APIRouter, Response
from pydantic import BaseModel, Field

from veilcast.model import Document, Placement
from veilcast.model.fields import Count
from veilcast.replies import PlacementVersion
from veilcast.store.state import version_document

from .common import Call, CallWithBody, Parts, operation
from .long_replies import long_reply

__all__ = ["PlacementVersions", "Rollback", "router"]

router = APIRouter(tags=["placements"])


class PlacementVersions(BaseModel):
    versions: list[PlacementVersion] = Field(description="Newest first.")


class Rollback(Document):
    version: Annotated[int, Count(0, 2**53)] = Field(description="A kept version.")


@router.put("/v1/networks/{id}/placement", **operation(PlacementVersion, body=Placement))
def put_placement(id: str, call: CallWithBody, parts: Parts) -> Response:
    """Set the caches. The very next slot uses them, and no job that began before can overwrite them."""
    state = parts.networks.set_placement(id, Placement.from_dict(call.document()))
    parts.cache.changed(id)
    return long_reply(call, version_document(state.current))


@router.get("/v1/networks/{id}/placement", **operation(PlacementVersion))
def get_placement(id: str, call: Call, parts: Parts) -> Response:
    """The current version."""
    return long_reply(call, version_document(parts.cache.current(id).current))


@router.get("/v1/networks/{id}/placement/versions", **operation(PlacementVersions))
def list_placement_versions(id: str, call: Call, parts: Parts) -> Response:
    """The recent versions, each with its origin, its service, its cost, and what stations had to fetch and evict."""
    return long_reply(call, {"versions": [version_document(version) for version in parts.networks.versions(id)]})


@router.post(
    "/v1/networks/{id}/placement/rollback", **operation(PlacementVersion, body=Rollback, errors=(404, 409, 503))
)
def roll_back_placement(id: str, call: CallWithBody, parts: Parts) -> Response:
    """Bring back a kept version, under a new number. One that today's network does not allow is refused with 409."""
    state = parts.networks.roll_back(id, Rollback.from_dict(call.document()).version)
    parts.cache.changed(id)
    return long_reply(call, version_document(state.current))
