"""What the emulator plays: a scenario's settings, and the TOML files that hold them."""

import difflib
import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ..model import InvalidInput

ErrorDraw = Literal["inside", "edge", "worst"]

_Count = Annotated[int, Field(ge=1)]
_Positive = Annotated[float, Field(gt=0)]
_NonNegative = Annotated[float, Field(ge=0)]
_BUILT_IN = resources.files(__package__) / "scenarios"


class Scenario(BaseModel):
    """A radio network and its traffic. The defaults are the paper's small network; docs/emulator.md lists the fields."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    # Stations. The macro comes first and the untrusted cells last.
    antennas: tuple[_Count, ...] = Field((6, 2, 2, 2), min_length=1)
    untrusted: int = Field(1, ge=0)
    collusion: bool = False
    macro_power_dbm: float = 46
    cell_power_dbm: float = 39
    macro_cache_mb: _NonNegative | Literal["library"] = 1000
    cache_mb: _NonNegative = 1200

    # Geometry and radio.
    radius_m: _Positive = 1000
    cell_positions_m: tuple[tuple[float, float], ...] | None = None
    traced_stations: tuple[_Count, ...] | None = None
    carrier_hz: _Positive = 2e9
    bandwidth_hz: _Positive = 5e6
    noise_dbm_per_hz: float = -172.6
    slot_ms: _Positive = 10

    # Users.
    users: _Count = 6
    session_slots: float = Field(1, ge=1)
    speed_mps: _NonNegative = 0
    listener_correlation: float = Field(0, ge=0, le=1)

    # Videos.
    files: _Count = 10
    layer_mb: _Positive = 250
    layer_rates_bps: tuple[_Positive, ...] = Field((825e3, 1.5e6), min_length=1)
    leak_bps: _Positive = 82.5e3
    zipf_exponent: _NonNegative = 1.1
    drift_slots: _Count | None = None

    # Channel errors. The first two are ε²/‖H‖², and the two scales multiply ε.
    user_error: _NonNegative = 0.01
    listener_error: _NonNegative = 0.05
    error_draw: ErrorDraw = "inside"
    true_radius_scale: _NonNegative = 1
    stated_radius_scale: _NonNegative = 1

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any]) -> Self:
        """Check `settings`. Raises `InvalidInput`, which names the field."""
        for name in settings.keys() - cls.model_fields.keys():
            close = difflib.get_close_matches(name, cls.model_fields, n=1)
            raise InvalidInput(name, "is not a scenario setting" + (f"; did you mean {close[0]!r}?" if close else ""))
        try:
            scenario = cls.model_validate(settings)
        except ValidationError as error:
            field = error.errors()[0]["loc"][0]
            causes = [fault["msg"] for fault in error.errors() if fault["loc"][0] == field]
            raise InvalidInput(str(field), causes[0] if field != "macro_cache_mb" else ", or ".join(causes)) from None
        scenario._check_counts()
        return scenario

    def replace(self, **settings: Any) -> Self:
        """A checked copy with `settings` changed."""
        return self.from_dict(self.model_dump() | settings)

    @property
    def first_untrusted(self) -> int:
        """Position of the first untrusted station, which is also the number of trusted ones."""
        return len(self.antennas) - self.untrusted

    def _check_counts(self) -> None:
        cells = len(self.antennas) - 1
        if self.untrusted > cells:
            raise InvalidInput("untrusted", f"is {self.untrusted}, but `antennas` lists only {cells} small cells")
        if self.cell_positions_m is not None and len(self.cell_positions_m) != cells:
            raise InvalidInput("cell_positions_m", f"needs one [x, y] for each of the {cells} small cells")
        traced = self.traced_stations
        if traced is not None and not len(traced) == len(set(traced)) == cells + 1:
            raise InvalidInput("traced_stations", f"needs {cells + 1} different stations, one for each of `antennas`")


def built_in_scenarios() -> list[str]:
    """Names that `load_scenario` takes in place of a path."""
    return sorted(entry.name.removesuffix(".toml") for entry in _BUILT_IN.iterdir() if entry.name.endswith(".toml"))


def load_scenario(source: str | Path) -> Scenario:
    """Read a built-in scenario by its name, or a TOML file by its path."""
    names = built_in_scenarios()
    try:
        raw = (_BUILT_IN / f"{source}.toml" if source in names else Path(source)).read_bytes()
    except OSError as error:
        cause = f"cannot read {source} ({error.strerror}); the built-in scenarios are {', '.join(names)}"
        raise InvalidInput("scenario", cause) from None
    try:
        # Windows editors and shells write byte-order marks and UTF-16.
        settings = tomllib.loads(raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except (UnicodeDecodeError, tomllib.TOMLDecodeError) as error:
        raise InvalidInput("scenario", f"{source} is not TOML: {error}") from None
    return Scenario.from_dict(settings)
