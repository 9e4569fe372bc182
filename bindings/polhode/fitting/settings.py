"""What to fit, and to what: the `[fit]` table."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, StrictFloat, StrictInt, field_validator, model_validator

from polhode.core.errors import InputError, require
from polhode.core.model import Model
from polhode.estimation.mapping import RATE_KINDS, SensorErrors, TelemetryFile
from polhode.estimation.measurements import Measurements, read_measurements
from polhode.estimation.uncertain import with_whole_keys
from polhode.time.instants import Epoch, Instant

MOST_SAMPLES = 300_000
"""A fit holds the model of each sample for several trials at once, which takes about 6 kB."""

_AboveZero = Annotated[StrictFloat, Field(gt=0)]


class FitParameter(Model):
    """The range in which a key's value is sought."""

    bounds: Annotated[list[StrictFloat], Field(min_length=2, max_length=2)] | None = None
    """The least and the greatest value. For a vector, they apply to each element. Leave them out
    for an unknown `propagate.quaternion`; the keys of `fit.magnetometer` need none either."""
    scale: Literal["linear", "log"] = "linear"
    """`log` suits a range of several orders of magnitude."""
    factor: StrictBool = False
    """Fit one number that multiplies the key's whole value. `bounds` and `estimate` then refer to
    that factor."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.bounds is None:
            if self.factor or self.scale == "log":
                raise InputError("is required with a factor or a log scale", "bounds")
            return self
        low, high = self.bounds
        require(low < high, "bounds", self.bounds, "must be [low, high], with low below high")
        require(
            low > 0 or self.scale != "log", "bounds", self.bounds, "must be above 0 for a log scale"
        )
        return self


class Fit(SensorErrors):
    """The telemetry, and the keys to fit to it."""

    telemetry: Path | TelemetryFile | Annotated[list[Path | TelemetryFile], Field(min_length=1)]
    """A table of measurements against time, or a list of them. Each is a file with the usual
    column names, or a mapping that names its own."""
    parameters: Annotated[dict[str, FitParameter], Field(min_length=1)]
    """The range of each dotted key that is fitted."""
    compare: Literal["rate", "spin-rate"] | None = None
    """Whether to fit the three body rates or only their magnitude. By default all three are fitted,
    if the file has them."""
    sigma_deg_s: _AboveZero | None = None
    """1 sigma of the noise of one rate, in place of the file's. If neither is given, the noise is
    estimated from the residuals."""
    averaged: StrictBool = False
    """Each value is already a mean over the nutation, not a reading at one instant."""
    bin_s: _AboveZero | None = None
    """Average the telemetry over spans of this length first. Make it many nutation periods."""
    follow_phase: StrictBool | None = None
    """Integrate directly and match every turn. That is the default for a short and densely sampled
    arc."""
    outlier_sigma: Annotated[StrictFloat, Field(ge=3)] | None = None
    """Leave out values whose residual exceeds this many sigmas. By default, only isolated spikes
    beyond 10 sigma are left out."""
    until_s: _AboveZero | None = None
    """Fit only the samples up to this time from the start, and predict the rest."""
    until: Epoch | None = None
    """In place of `until_s`: the date up to which samples are fitted."""
    refine_directly: StrictBool = True
    """Finish by direct integration, which takes the averaging's error out of the estimate. Over
    120 days or 5 million turns, that error is only estimated."""
    search_samples: Annotated[StrictInt, Field(ge=1, le=2**20)] | None = None
    """The number of points in the global search. The default is 64 for each parameter, or 16 for
    each if the data span over 120 days under torque."""
    starts: Annotated[StrictInt, Field(ge=1, le=1024)] = 4
    """The number of the search's best points from which least squares starts."""
    seed: Annotated[StrictInt, Field(ge=0)] = 0
    """The random seed of the global search."""

    @property
    def files(self) -> list[TelemetryFile]:
        """The telemetry, however it was given."""
        entries = self.telemetry if isinstance(self.telemetry, list) else [self.telemetry]
        return [TelemetryFile(file=each) if isinstance(each, Path) else each for each in entries]

    def measurements(self, epoch: Instant | None, span_s: float) -> Measurements:
        """The samples of the telemetry within a span."""
        options = self.compare, self.sigma_deg_s, self.bin_s
        data = read_measurements(self.files, epoch, span_s, *options)
        if len(data.time_s) > MOST_SAMPLES:
            cause = f"has {len(data.time_s):,} samples, over the limit of {MOST_SAMPLES:,}"
            remedy = "thin the rows, shorten the span, or set fit.bin_s to average them"
            raise InputError(f"{cause}; {remedy}", "fit.telemetry")
        usable = self.compare is None or any(kind in RATE_KINDS for kind in data.kinds)
        require(usable, "fit.compare", self.compare, "needs telemetry with such rates")
        return data

    @field_validator("telemetry", mode="before")
    @classmethod
    def _read_mappings(cls, given: Any) -> Any:
        """Validate each mapping here, since the union would only say that it is not a path."""
        if not isinstance(given, list | tuple):
            return _entry(given)
        require(len(given) > 0, "", "[]", "must name a file")
        entries = []
        for index, item in enumerate(given):
            try:
                entries.append(_entry(item))
            except InputError as error:
                raise error.under(f"[{index}]") from None
        return entries

    @field_validator("parameters", mode="before")
    @classmethod
    def _join_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        ranges = with_whole_keys(given)
        for key, value in ranges.items():
            allowed = "must be a table, as in { bounds = [low, high] }"
            require(isinstance(value, Mapping | FitParameter), key, value, allowed)
        return ranges

    @model_validator(mode="after")
    def _check(self) -> Self:
        means = self.averaged or self.bin_s is not None
        allowed = "needs readings at single instants; leave out averaged and bin_s"
        require(not (self.follow_phase and means), "follow_phase", self.follow_phase, allowed)
        once = self.until is None or self.until_s is None
        require(once, "until", self.until, "give this or until_s, not both")
        return self


def _entry(given: Any) -> Any:
    if isinstance(given, Mapping):
        return TelemetryFile(**given)
    usable = isinstance(given, str | os.PathLike | TelemetryFile)
    require(usable, "", str(given), "must be a file's name, or a table with the key file")
    return given
