"""The error of a channel estimate: the forms in which it is stated, and the one region that they all describe."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, field_validator

from . import limits
from .arrays import ComplexArray, Complexes
from .document import Document
from .errors import InvalidInput
from .fields import Flag, Items, Kind, Number, is_null
from .network import Network
from .subcarriers import rises_between, tone_reach

FORMS = ("radius", "relative", "station_relative", "variance", "learned")
# The `station_relative` that stands for a learned error where nothing predicts, as in a history that is read from a
# file. It is about what a walker's region comes to.
UNLEARNED_RELATIVE = 0.02
# Eigenvalues are uncertain by this × √size × the largest. A shape's are lowered by that, which widens its region.
EIGENVALUE_ROUNDING = 4.5e-16
# Between two tones the channel is taken to stray at most this much further than a straight line would.
BEND = 1.25
# Where one step differs from the next by more than a step, the tones are too far apart to show the channel's course.
# The excess then counts so many times.
SWERVE = 3.0


class ErrorRegion(NamedTuple):
    """On each of F tones, the errors E = U · diag(radius) · root, where U's columns in each ball have a norm up to one.

    A sphere or an ellipsoid is one ball. Errors by station have a ball for each station, and no `axes` or `root`.
    """

    spread: NDArray[np.float64]  # (F, M): each ball's squared radius, in the channel's unit; may be 0
    ball: NDArray[np.int64]  # (N,): 0 where there is one ball, and otherwise the antenna's station
    axes: NDArray[np.float64] | None = None  # (N,): each antenna's radius over the ball's, at most 1
    root: Complexes | None = None  # (N, N): Ξ^(-1/2), Hermitian and at spectral norm 1

    @property
    def radius(self) -> NDArray[np.float64]:
        """(F, N)"""
        return np.asarray(np.sqrt(self.spread)[..., self.ball] * (1 if self.axes is None else self.axes))

    def widened(self, csi: Complexes, reach: float) -> "ErrorRegion":
        """It also holds the channels within `reach` of a spacing from each tone of `csi`, up to their phase."""
        rises, axes, tones = rises_between(csi)[0], self.axes, len(csi)
        steps = np.concatenate([rises, rises[1:] - rises[:-1]])
        if self.root is not None:
            steps = steps @ np.linalg.inv(self.root)
        powers = (steps * steps.conj()).real.sum(axis=-2)
        if axes is not None and powers[..., axes == 0].any():
            axes = None
        if axes is not None:
            powers /= np.where(axes, axes, 1) ** 2
        firsts = self.ball.searchsorted(np.arange(self.spread.shape[-1]))
        sizes = np.sqrt(np.add.reduceat(powers, firsts, axis=-1))
        step, change = np.maximum(sizes[:tones], sizes[1 : tones + 1]), sizes[tones + 1 :]
        way = BEND * step + SWERVE * np.maximum(change - step, 0)
        # A channel between two tones has some of the error of each.
        own = np.sqrt(self.spread)
        most = own.copy()
        np.maximum(own[1:], own[:-1], out=most[1:])
        np.maximum(most[:-1], own[1:], out=most[:-1])
        return ErrorRegion((own + reach * (most - own + way)) ** 2, self.ball, axes, self.root)


@dataclass(frozen=True)
class _Variance(Kind):
    """One number, or one for each antenna. A list of one is that number, as MATLAB makes no difference."""

    number = Number(limits.MAX_AMPLITUDE**2, 0)

    def check(self, value: Any) -> float | list[float] | None:
        if is_null(value):
            return None
        checked = []
        entries = Items(limits.MAX_ANTENNAS, 1).check(value) or []
        for position, entry in enumerate(entries):
            try:
                checked.append(self.number.check(entry) or 0.0)
            except InvalidInput as error:
                raise error.within(f"[{position}]" if len(entries) > 1 else "") from None
        return checked if len(checked) > 1 else checked[0]

    def json_schema(self) -> dict[str, Any]:
        number = self.number.json_schema()
        each = {"type": "array", "items": number, "minItems": 1, "maxItems": limits.MAX_ANTENNAS}
        return {"anyOf": [number, each, {"type": "null"}]}


@lru_cache(maxsize=256)
def gamma_quantile(entries: int, outage: float) -> float:
    """The q that a sum of so many unit exponentials exceeds with probability `outage`."""
    from scipy.special import gammainccinv  # A client never needs it.

    return float(gammainccinv(entries, outage))


def _one_form_only(schema: dict[str, Any]) -> None:
    def form(*names: str) -> dict[str, Any]:
        allowed = {*names, "covers_subcarriers"} | ({"shape"} if names[0] in FORMS[:2] else set())
        null = {"type": "null"}
        return {
            "required": list(names),
            "properties": {name: {"not": null} for name in names}
            | {name: null for name in schema["properties"] if name not in allowed},
        }

    schema["oneOf"] = [*map(form, FORMS[:3]), form("variance", "outage"), form("learned")]
    schema["oneOf"].append(form("station_relative", "variance", "outage"))


class ChannelError(Document, json_schema_extra=_one_form_only):
    """The error region of an estimate H. The true channel is H + E, for any E in the region.

    Give one of `radius`, `relative`, `station_relative`, `variance` with `outage`, and `learned`. Zero means perfect
    knowledge. With both `station_relative` and `variance`, E is the sum of one error of each form.
    """

    radius: Annotated[float | None, Number(limits.MAX_AMPLITUDE, 0, nullable=True)] = Field(
        default=None, description="ε in trace(E Ξ Eᴴ) ≤ ε², in the channel's own unit."
    )
    relative: Annotated[float | None, Number(limits.MAX_RELATIVE_ERROR, 0, nullable=True)] = Field(
        default=None, description="ε² / ‖H‖²."
    )
    shape: Annotated[Complexes | None, ComplexArray(2, nullable=True)] = Field(
        default=None, description="Ξ: N × N, Hermitian and positive definite. The default is the identity."
    )
    station_relative: Annotated[float | None, Number(limits.MAX_RELATIVE_ERROR, 0, nullable=True)] = Field(
        default=None, description="r in ‖E_m‖² ≤ r ‖H_m‖², which holds for the columns of every station m at once."
    )
    variance: Annotated[float | list[float] | None, _Variance()] = Field(
        default=None, description="Of each complex Gaussian entry of E: one number, or one for each of the N antennas."
    )
    outage: Annotated[float | None, Number(limits.MAX_OUTAGE, limits.MIN_OUTAGE, nullable=True)] = Field(
        default=None, description="The probability that an error of that variance lies outside the region."
    )
    learned: Annotated[float | None, Number(limits.MAX_MISSED, limits.MIN_MISSED, nullable=True)] = Field(
        default=None,
        description="Of a user only: the share of its streams that may miss their rate. Veilcast predicts the channel "
        "and sizes the region. It needs the request's `measured_s` and the slot's `time_s`.",
    )
    covers_subcarriers: Annotated[
        Annotated[bool, Flag()] | None, BeforeValidator(lambda value: None if is_null(value) else value)
    ] = Field(
        default=None,
        description="True says that each tone's region holds all the subcarriers that the tone stands for. Otherwise "
        "Veilcast widens it, where the network has more subcarriers than `csi` has tones.",
    )

    @field_validator("shape")
    @classmethod
    def _is_positive_definite(cls, shape: Complexes | None) -> Complexes | None:
        if shape is None:
            return None
        if shape.shape[0] != shape.shape[1]:
            raise InvalidInput("", f"must be a square matrix, not {shape.shape[0]} × {shape.shape[1]}")
        adjoint = shape.conj().T
        if abs(shape - adjoint).max() > limits.HERMITIAN_TOLERANCE * abs(shape).max():
            raise InvalidInput("", "must be Hermitian, with re symmetric and im antisymmetric")
        shape = np.ascontiguousarray((shape + adjoint) / 2)
        values = np.linalg.eigvalsh(shape)
        if not values[0] * limits.MAX_SHAPE_CONDITION > abs(values[-1]):
            wanted = f"positive definite, with a condition number under {limits.MAX_SHAPE_CONDITION:g}"
            raise InvalidInput("", f"must be {wanted}; its eigenvalues run from {values[0]:.3g} to {values[-1]:.3g}")
        return shape

    def model_post_init(self, _: Any) -> None:
        """Unlike a validator, this does not run again for each link that shares the error."""
        given = [name for name in FORMS if self.__dict__[name] is not None]
        if len(given) != 1 and given != ["station_relative", "variance"]:
            found = f"{'both ' * (len(given) == 2)}{' and '.join(map(repr, given))}" if given else "neither"
            wanted = "exactly one of 'radius', 'relative', 'station_relative', 'variance' and 'learned'"
            hint = "; only 'station_relative' and 'variance' go together" if given else ""
            raise InvalidInput("", f"must have {wanted}, and has {found}{hint}")
        if (self.outage is None) != (self.variance is None):
            cause = "is required with 'variance'" if self.outage is None else f"goes with 'variance', not {given[0]!r}"
            raise InvalidInput("outage", cause)
        if self.shape is not None and given[0] not in FORMS[:2]:
            raise InvalidInput("shape", f"goes with 'radius' or 'relative', not {given[0]!r}")

    def check(self, network: Network) -> None:
        """Raise `InvalidInput` unless this error fits the antennas of `network`."""
        if self.shape is not None and (side := len(self.shape)) != network.antennas:
            raise InvalidInput("error.shape", f"is {side} × {side}, and the network has {network.antennas} antennas")
        if isinstance(self.variance, list) and len(self.variance) != network.antennas:
            wanted = f"one number, or one for each of the {network.antennas} antennas"
            raise InvalidInput("error.variance", f"has {len(self.variance)} entries, and must be {wanted}")

    def radius_for(self, csi: Complexes) -> float:
        """ε for the estimate `csi`. For errors by station or by variance, that of the least sphere around them."""
        radius = self.radius or 0.0
        if self.variance is not None and self.outage is not None:
            largest = max(self.variance) if isinstance(self.variance, list) else self.variance
            radius = math.sqrt(largest * gamma_quantile(csi.size, self.outage))
        share = UNLEARNED_RELATIVE if self.learned else self.relative or self.station_relative
        return radius + math.sqrt(share * np.vdot(csi, csi).real) if share else radius

    def region(self, csi: Complexes, network: Network) -> ErrorRegion:
        """The region around an estimate of (tones, rows, N). Nothing in delivery knows an error but by this.

        Estimates of (tones, links, rows, N) give a `spread` with that second axis.
        """
        spread, ball, axes, root = self._at_tones(csi.reshape(-1, *csi.shape[-2:]), network)
        region = ErrorRegion(spread.reshape(*csi.shape[:-2], -1), ball, axes, root)
        reach = 0.0 if self.covers_subcarriers or self.learned else tone_reach(network, len(csi))
        return region.widened(csi, reach) if reach else region

    def _at_tones(self, csi: Complexes, network: Network) -> ErrorRegion:
        station, axes, root = network.station_of_antenna, None, None
        share = UNLEARNED_RELATIVE if self.learned else self.station_relative
        if share or (share is not None and self.variance is None):
            spread = share * np.add.reduceat((csi * csi.conj()).real.sum(axis=1), network.first_antennas, axis=1)
            if self.variance is not None and self.outage is not None:
                # Each station's ball grows by the most that the Gaussian error's ellipsoid reaches along its antennas.
                widest = np.maximum.reduceat(np.broadcast_to(self.variance, len(station)), network.first_antennas)
                spread = (np.sqrt(spread) + np.sqrt(widest * gamma_quantile(csi[0].size, self.outage))) ** 2
            return ErrorRegion(spread, station)
        if self.relative is not None:
            by_tone = csi.reshape(len(csi), 1, -1)
            spread = self.relative * np.vecdot(by_tone, by_tone).real
        else:
            spread = np.full((len(csi), 1), self.radius_for(csi[0]) ** 2)
        if isinstance(self.variance, list) and (largest := max(self.variance)):
            axes = np.sqrt(np.divide(self.variance, largest))
        if self.shape is not None:
            values, vectors = np.linalg.eigh(self.shape)
            values -= EIGENVALUE_ROUNDING * math.sqrt(len(values)) * values[-1]
            root = (vectors * np.sqrt(values[0] / values)) @ vectors.conj().T
            spread /= values[0]
        return ErrorRegion(spread, np.zeros(len(station), np.int64), axes, root)


@lru_cache(maxsize=1024)
def _error_of(form: str, size: float) -> ChannelError:
    return ChannelError.from_dict({form: size})


def shared_error(value: Any) -> Any:
    if type(value) is dict and len(value) == 1:
        for form, size in value.items():
            if type(size) is float and form in FORMS:
                return _error_of(form, size)
    return value


StatedError = Annotated[ChannelError, BeforeValidator(shared_error)]
"""Most links of most slots state the same number, and so share one object, which is checked once."""
