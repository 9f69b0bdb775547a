"""One slot: who wants what, and the channel estimates of users and listeners."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import itemgetter
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_validator

from . import limits
from .arrays import ComplexArray, Complexes
from .columns import by_columns
from .displayed import Displayed
from .document import Document
from .errors import InvalidInput
from .fields import Count, Flag, Id, Items, Number, as_list, check_id, check_unique, is_null
from .network import Network, OwnRates
from .regions import ChannelError, StatedError
from .secrecy import OptionalLeakCap
from .unsounded import doubtful_zeros

Channels = NDArray[Any] | Sequence[NDArray[Any]]
Error = float | ChannelError | dict[str, Any]
Priority = Annotated[
    int, Count(-limits.MAX_PRIORITY, limits.MAX_PRIORITY), BeforeValidator(lambda value: 0 if is_null(value) else value)
]
Time = Annotated[float | None, Number(limits.MAX_TIME_S, -limits.MAX_TIME_S, nullable=True)]
NoisePower = Annotated[
    float | None,
    Number(limits.MAX_NOISE_W, limits.MIN_NOISE_W, nullable=True),
    Field(description="Noise power at this receiver, in place of the network's."),
]
Buffers = Annotated[
    list[Annotated[float, Number(limits.MAX_BUFFER_S, 0)]] | None, Items(limits.MAX_LAYERS, 1, nullable=True)
]
Duration = Annotated[float | None, Number(limits.MAX_BUFFER_S, limits.MIN_BUFFER_LIMIT_S, nullable=True)]

DEFAULT_BUFFER_LIMIT_S = 30.0

_WISH = itemgetter("file", "layers", "leak_bps", "buffer_limit_s", "segment_s", "priority", "noise_w")
_UNSOUNDED = (
    "so the listener would pass for deaf there. If that was not measured, sound it, or state an error "
    '{"radius": ε} with ε at least the norm that its channel may have. If no signal arrives there, set zeros_measured'
    " to true"
)


class Request(Document):
    """One user's request, with the estimate of its channel."""

    user: Id
    file: Id
    layers: Annotated[int, Count(1, limits.MAX_LAYERS)] = Field(description="How many layers the user wants.")
    csi: Annotated[Complexes, ComplexArray(1, leading="tones")] = Field(
        description="The estimate H in y = Hx: N entries, or tones × N, in linear amplitude with path loss."
    )
    error: StatedError
    measured_s: Time = Field(default=None, description="When `csi` was measured, on the clock of the slot's `time_s`.")
    noise_w: NoisePower = None
    layer_rates_bps: OwnRates = Field(
        default=None, description="Rate of each layer, in place of the file's and the network's."
    )
    leak_bps: OptionalLeakCap = Field(
        default=None, description='Leak cap of this base layer, or "auto", in place of the network\'s.'
    )
    priority: Priority = Field(default=0, description="Base layers are admitted by falling priority.")
    buffer_s: Buffers = Field(
        default=None,
        description="For each layer wanted, how far ahead of the playhead its next missing bit lies. Veilcast then "
        "chooses when to send each layer, and how fast.",
    )
    buffer_limit_s: Duration = Field(
        default=None, description=f"The most that the player holds. Default {DEFAULT_BUFFER_LIMIT_S:g}."
    )
    segment_s: Duration = Field(
        default=None, description="The player starts a segment only once it has all of it. Default: limit / 8."
    )

    def rates_in(self, network: Network) -> list[float]:
        """Each layer's rate: the request's own, or else its file's, or else the network's."""
        return self.layer_rates_bps or network.file(self.file).layer_rates_bps or network.layer_rates_bps

    @property
    def limit_s(self) -> float:
        """`buffer_limit_s`, or its default."""
        return self.buffer_limit_s or DEFAULT_BUFFER_LIMIT_S

    def check(self, network: Network) -> None:
        """Raise `InvalidInput` unless this request fits `network`."""
        self._check_wish(network)
        self._check_estimate(network)

    def _check_wish(self, network: Network) -> None:
        file, layers, own_rates, leak_bps = network.file(self.file), self.layers, self.layer_rates_bps, self.leak_bps
        if layers > len(file.layer_mb):
            raise InvalidInput("layers", f"asks for {layers} layers, and {self.file!r} has {len(file.layer_mb)}")
        rates = own_rates or file.layer_rates_bps or network.layer_rates_bps
        if layers > len(rates):
            whose = "its own" if own_rates else "the network's"
            raise InvalidInput("layers", f"asks for {layers} layers, and {whose} layer_rates_bps has {len(rates)}")
        if (buffer_s := self.buffer_s) is not None and len(buffer_s) != layers:
            cause = f"has {len(buffer_s)} entries, and needs one for each of the {layers} layers wanted"
            raise InvalidInput("buffer_s", cause)
        if (segment_s := self.segment_s) and segment_s > self.limit_s:
            raise InvalidInput("segment_s", f"is {segment_s:g}, and the player holds only {self.limit_s:g} s")
        if own_rates:
            for layer, rate in enumerate(own_rates):
                network.check_rate(rate, "layer_rates_bps", layer)
        if leak_bps is not None and leak_bps != "auto":
            network.check_rate(leak_bps, "leak_bps")

    def _check_estimate(self, network: Network) -> None:
        if network.subbands or self.csi.ndim > 1:
            _check_tones(self.csi, network, (network.antennas,), "all antennas")
        elif len(self.csi) != network.antennas:
            cause = f"has length {len(self.csi)}, and must have one entry for each of the {network.antennas} antennas"
            raise InvalidInput("csi", cause)
        self.error.check(network)

    def check_cap(self, network: Network) -> None:
        """Raise `InvalidInput` for a leak cap that protects nothing of this base layer."""
        if self.leak_bps != "auto":
            network.check_cap(self.leak_bps, self.rates_in(network)[0])


def kinds_of(requests: Sequence[Request]) -> tuple[list[Request], list[int]]:
    """One request for all that differ only in their users, channels and buffers, and the number of each one's kind."""
    numbers: dict[tuple[Any, ...], int] = {}
    kinds, kind = list[Request](), []
    for request in requests:
        own = request.__dict__  # Pydantic makes each attribute slow, and a slot may have 1,000 requests.
        key = _WISH(own), len(own["buffer_s"] or ()), *(own["layer_rates_bps"] or ())
        if (number := numbers.get(key)) is None:
            number = numbers[key] = len(kinds)
            kinds.append(request)
        kind.append(number)
    return kinds, kind


class ListenerLink(Document):
    """The estimate of an untrusted station's channel."""

    station: Id
    csi: Annotated[Complexes, ComplexArray(2, leading="tones")] = Field(
        description="The estimate H in y = Hx: the station's antennas × N, or tones × its antennas × N."
    )
    error: StatedError
    noise_w: NoisePower = None
    zeros_measured: Annotated[bool, Flag()] = Field(
        default=False,
        description="True says that no signal arrives where `csi` is zero. Otherwise a zero tone, row or station that "
        "may not have been measured is refused.",
    )

    def check(self, network: Network) -> None:
        """Raise `InvalidInput` unless this link fits `network`."""
        station = network.station(self.station)
        if station.trusted:
            raise InvalidInput("station", f"{self.station!r} is trusted, and only untrusted stations have a link here")
        if self.error.learned:
            cause = "is for users only, as no receiver reports a leak; veilcast.channels.listener_error makes a region"
            raise InvalidInput("error.learned", cause)
        shape = (station.antennas, network.antennas)
        if network.subbands or self.csi.shape != shape:
            _check_tones(self.csi, network, shape, f"the antennas of {self.station!r} × all antennas")
        self.error.check(network)


def _sides(*shape: int | str) -> str:
    return " × ".join(map(str, shape))


def _check_tones(csi: Complexes, network: Network, shape: tuple[int, ...], axes: str) -> None:
    """Refuse `csi` unless it has `shape` on each of as many tones as the network allows. `axes` names that shape's."""
    found = f"is {_sides(*csi.shape)}" if csi.ndim > 1 else f"has length {len(csi)}"
    if not network.subbands:
        wanted = (
            f"{_sides(*shape)} ({axes})" if len(shape) > 1 else f"a vector, the row H in y = Hx, of {shape[0]} entries"
        )
        hint = "; an axis of tones needs `subbands` in the network" if csi.shape[1:] == shape else ""
        raise InvalidInput("csi", f"{found}, and must be {wanted}{hint}")
    tones, units = len(csi) if csi.ndim > len(shape) else 1, sum(network.widths)
    if csi.shape[-len(shape) :] != shape or tones % units:
        parts = f"the {units} subbands" if units == network.subband_count else f"{units}, the sum of the widths"
        wanted = f"{_sides('F', *shape)} (tones × {axes}), where F is a multiple of {parts}"
        raise InvalidInput("csi", f"{found}, and must be {wanted}")


def _many_requests(requests: Any) -> Any:
    return by_columns(Request, requests, limits.MAX_REQUESTS, free_texts=("user", "file"))


class Slot(Displayed, Document):
    """The requests and channel estimates of one slot."""

    requests: Annotated[list[Request], Items(limits.MAX_REQUESTS), BeforeValidator(_many_requests)] = Field(
        description="At most one for each user."
    )
    untrusted: Annotated[list[ListenerLink], Items(limits.MAX_STATIONS)] = Field(
        default_factory=list, description="One link for every untrusted station."
    )
    time_s: Time = Field(default=None, description="When the answer will be on the air, on any clock that rises.")

    @model_validator(mode="after")
    def _has_no_repeats(self) -> Self:
        check_unique([request.user for request in self.requests], "requests", "user")
        check_unique([link.station for link in self.untrusted], "untrusted", "station")
        return self

    @model_validator(mode="after")
    def _has_times_to_learn_by(self) -> Self:
        for position, request in enumerate(self.requests):
            if request.error.learned is None:
                continue
            if self.time_s is None:
                raise InvalidInput("time_s", f"is required, because requests[{position}] has a learned error")
            if request.measured_s is None:
                raise InvalidInput(f"requests[{position}].measured_s", "is required with a learned error")
            if request.measured_s > self.time_s:
                cause = f"is {request.measured_s!r}, which is after the slot's time_s of {self.time_s!r}"
                raise InvalidInput(f"requests[{position}].measured_s", cause)
        return self

    @model_validator(mode="after")
    def _has_few_without_buffers(self) -> Self:
        if (plain := sum([request.buffer_s is None for request in self.requests])) > limits.MAX_USERS:
            raise InvalidInput("requests", f"has {plain} entries without buffer_s, and the limit is {limits.MAX_USERS}")
        return self

    @property
    def tones(self) -> int:
        """F. It is 1 in a flat slot, whose estimates have no axis of tones."""
        for links, axes in ((self.requests, 1), (self.untrusted, 2)):
            if links:
                return len(links[0].csi) if links[0].csi.ndim > axes else 1
        return 1

    @classmethod
    def from_arrays(
        cls,
        network: Network,
        users: Channels,
        listeners: Channels = (),
        *,
        user_error: Error,
        listener_error: Error | None = None,
        files: Sequence[str] | None = None,
        priorities: Sequence[int] | NDArray[Any] | None = None,
        zeros_measured: bool = False,
    ) -> Self:
        """A slot in which the users ``ue0``, ``ue1``, ... each want every layer of one file.

        Args:
            network: The network that the slot must fit.
            users: (users, N) complex estimates, y = Hx. Where the network has `subbands`, (users, tones, N).
            listeners: One (antennas, N) or (tones, antennas, N) estimate for each untrusted station, in the network's
                order. The columns of its own antennas, or of all untrusted stations', may be left out, and are then 0.
            user_error: Every user's error in any form, such as ``{"station_relative": 0.01}``. A number is `relative`.
            listener_error: The same of every listener. Needed when there is one.
            files: Each user's file. By default the users take the library's files in turn.
            priorities: Each user's priority.
            zeros_measured: No signal arrives where a listener's estimate is zero, as with a ray tracer's blocked links.
        """
        untrusted = [station.id for station in network.stations if not station.trusted]
        if len(listeners) != len(untrusted):
            cause = f"has {len(listeners)} channels, and needs one for each of the {len(untrusted)} untrusted stations"
            raise InvalidInput("listeners", cause)
        if untrusted and listener_error is None:
            raise InvalidInput("listener_error", "is required, because the network has an untrusted station")
        if files is None:
            files = [network.files[user % len(network.files)].id for user in range(len(users))]
        for name, given in (("files", files), ("priorities", priorities)):
            if given is not None and (count := len(as_list(given))) != len(users):
                raise InvalidInput(name, f"has {count} entries, and needs one for each of the {len(users)} users")
        wanted = [network.file(check_id(file, "files"), "files") for file in as_list(files)]
        error = _error(user_error, "user_error")
        requests = [
            dict(user=f"ue{user}", file=file.id, layers=len(file.layer_mb), csi=csi, error=error)
            for user, (file, csi) in enumerate(zip(wanted, users, strict=True))
        ]
        for request, priority in zip(requests, as_list(priorities), strict=False):
            request["priority"] = priority
        links = [
            dict(station=station, csi=_padded(csi, station, network), error=_error(listener_error, "listener_error"))
            for station, csi in zip(untrusted, listeners, strict=True)
        ]
        links = [link | {"zeros_measured": zeros_measured} for link in links]
        slot = cls.from_dict({"requests": requests, "untrusted": links})
        slot.check(network)
        return slot

    def check(self, network: Network, *, servable: bool = True) -> None:
        """Raise `InvalidInput` unless this slot fits `network`. A slot without requests needs no listener links.

        `servable=False` is for a record, from which nothing is sent. It lets pass a leak cap that protects nothing, and
        a listener's zeros that may not have been measured.
        """
        wishes = kinds_of(self.requests)[0]
        self._check_requests(Request._check_wish, wishes, network)
        # One estimate stands for all that have its shape and its error.
        kinds = {(request.csi.shape, id(request.error)): request for request in self.requests}.values()
        self._check_requests(Request._check_estimate, kinds, network)
        _check_each(ListenerLink.check, self.untrusted, network, "untrusted")
        if network.subbands:
            self._check_same_tones(kinds)
        if self.requests and len(self.untrusted) < sum(map(len, network.listeners)):
            given = {link.station for link in self.untrusted}
            missing = next(each.id for each in network.stations if not each.trusted and each.id not in given)
            raise InvalidInput("untrusted", f"the link of the untrusted station {missing!r} is missing")
        if servable:
            self._check_requests(Request.check_cap, wishes, network)
            for position, where in self._doubtful_zeros(network):
                raise InvalidInput(f"untrusted[{position}].csi", f"is zero {where}, {_UNSOUNDED}")

    def _check_requests(
        self, check: Callable[[Request, Network], None], kinds: Iterable[Request], network: Network
    ) -> None:
        """By one request of each kind, and one by one only to name the first that is at fault."""
        try:
            for request in kinds:
                check(request, network)
        except InvalidInput:
            _check_each(check, self.requests, network, "requests")

    def _doubtful_zeros(self, network: Network) -> Iterator[tuple[int, str]]:
        users = [request.csi for request in self.requests]
        for position, link in enumerate(self.untrusted):
            if not link.zeros_measured and (where := doubtful_zeros(link.csi, link.error, users, network)):
                yield position, where

    def _check_same_tones(self, kinds: Iterable[Request]) -> None:
        tones, first = self.tones, "requests[0]" if self.requests else "untrusted[0]"
        doubtful = self.requests if len({request.csi.shape for request in kinds}) > 1 else []
        estimates = [("requests", position, link.csi, 1) for position, link in enumerate(doubtful)]
        estimates += [("untrusted", position, link.csi, 2) for position, link in enumerate(self.untrusted)]
        for field, position, csi, axes in estimates:
            if csi.size != tones * math.prod(csi.shape[-axes:]):
                wanted = f"{_sides(tones, *csi.shape[-axes:])}, to have as many tones as {first}"
                raise InvalidInput(f"{field}[{position}].csi", f"is {_sides(*csi.shape)}, and must be {wanted}")


def _padded(csi: Any, station: str, network: Network) -> Any:
    """A listener's estimate, with zeros for its own columns, or for all listeners', if it has exactly the others."""
    try:
        given = np.asanyarray(csi)
    except ValueError:
        return csi
    owner = network.station_of_antenna
    for kept in (owner != network.station_index[station], network.trusted[owner]):
        if given.shape[-1:] == (kept.sum(),) and given.dtype.kind in "iufc" and not np.ma.is_masked(given):
            padded = np.zeros((*given.shape[:-1], network.antennas), complex)
            padded[..., kept] = given
            return padded
    return csi


def _error(stated: Error | None, field: str) -> ChannelError:
    return ChannelError.from_dict(stated if isinstance(stated, dict | ChannelError) else {"relative": stated}, field)


def _check_each(check: Callable[[Any, Network], None], links: Sequence[Document], network: Network, field: str) -> None:
    for position, link in enumerate(links):
        try:
            check(link, network)
        except InvalidInput as error:
            raise error.within(f"{field}[{position}]") from None


def check_history(history: object, network: Network | None = None, field: str = "history") -> list[Slot]:
    """The slots of a history, from documents or `Slot`s. With a `network`, each must fit it.

    Nothing is sent from a history, so there a listener's zeros are taken as measured.
    """
    try:
        documents = Items(limits.MAX_HISTORY_SLOTS).check(history) or []
    except InvalidInput as error:
        raise error.within(field) from None
    slots = []
    for position, document in enumerate(documents):
        try:
            slots.append(Slot.from_dict(document))
            if network is not None:
                slots[-1] = _as_history(slots[-1], network)
        except InvalidInput as error:
            raise error.within(f"{field}[{position}]") from None
    return slots


def _as_history(slot: Slot, network: Network) -> Slot:
    slot.check(network, servable=False)
    _check_each(Request.check_cap, slot.requests, network, "requests")
    if not any(slot._doubtful_zeros(network)):
        return slot
    return slot.replace(untrusted=[link.replace(zeros_measured=True) for link in slot.untrusted])
