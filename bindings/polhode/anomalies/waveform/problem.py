"""What a fit of the waveform takes, and what it gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from polhode.core.quantity import Floats
from polhode.estimation.measurements import Indices
from polhode.spacecraft import Spacecraft

BREAK, STUCK, NONE = "break", "stuck", "none"


class DescriptionPrior(Protocol):
    """What is not known about the spacecraft, as independent standard normal variables z."""

    @property
    def names(self) -> Sequence[str]:
        """One for each z."""

    @property
    def minor(self) -> Any:
        """Whether each z matters so little that the search may leave it to the last fit."""

    def draw(self, z: Floats) -> tuple[Spacecraft, Floats | None]:
        """The spacecraft before the event for `z[case, :]`, and its rate in deg/s if known."""


@dataclass(frozen=True)
class WaveformTolerances:
    """One sigma of each. Zero holds it fixed."""

    event_time_s: float = 1.0
    gyro_bias_deg_s: float = 0.01
    gyro_scale: float = 1e-3
    gyro_alignment_deg: float = 0.1
    """Also of a sun sensor."""
    impulse_n_s: float | None = None
    """By default, one that would cause about a third of the ringing."""


class Event(NamedTuple):
    """When the anomaly happened, on the telemetry's clock."""

    time_s: float
    sigma_s: float


@dataclass(frozen=True)
class Mode:
    """One local maximum of the posterior, as a Gaussian over `WaveformFit.names`."""

    kind: str
    boom: str
    place_m: float
    """Where the boom broke, or how far it deployed."""
    mean: Floats
    covariance: Floats
    log_evidence: float
    """Given the kind and the boom, and up to a constant that all modes share."""
    model_sigma_m: float
    """The error of taking a limp wire for a rod. It is not in `covariance`."""
    misfit: float
    """The rms residual over the noise, in the pass where that is largest."""
    explained: bool
    """Whether noise and the rod model's own error account for the residuals."""
    event_time_s: float
    """NaN if the motion was not traced back to the event."""
    fitted: Floats
    """The model's value for each of `WaveformFit.values`."""


@dataclass(frozen=True)
class WaveformFit:
    """The modes, the likeliest first, and the rows of the measurements that they were fitted to."""

    modes: list[Mode]
    names: tuple[str, ...]
    """`place_m`, and then the other parameters, which are in sigmas."""
    forward_cases: int
    rows: Indices
    time_s: Floats
    values: Floats
    series: Indices
