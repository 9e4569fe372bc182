"""Which columns of a table hold what. A field of `TelemetryFile` registers each sensor."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, StrictBool, StrictFloat, model_validator

from polhode.core.errors import InputError, require
from polhode.core.model import Model
from polhode.estimation.sensors.base import Sensor
from polhode.estimation.sensors.gyro import GYRO, SPIN_RATE, GyroErrors
from polhode.estimation.sensors.magnetometer import MAGNETOMETER, MagnetometerErrors
from polhode.estimation.sensors.quaternion import QUATERNION
from polhode.estimation.sensors.spin_axis import SPIN_AXIS
from polhode.estimation.sensors.spin_period import SPIN_PERIOD
from polhode.estimation.sensors.sun_sensor import SUN_ANGLE, SUN_PERIOD, SUN_PULSE, SunSensor
from polhode.formats.tables.time_column import TimeColumn


def _listed(given: Any) -> Any:
    return [given] if isinstance(given, str | int | float) else given


_Numbers = Annotated[list[StrictFloat] | StrictFloat, BeforeValidator(_listed)]


class Columns(Model):
    """The columns that hold one quantity, with their unit and noise."""

    columns: Annotated[list[str] | str, BeforeValidator(_listed)] | None = None
    """The names of the columns, in the order X, Y and Z of the body, followed by a quaternion's
    scalar. By default, the usual names are looked for."""
    unit: str | None = None
    """The unit of the columns, such as deg/s, rad/s, rpm, s, min, deg, rad, nT, uT or G. It is
    required with `columns`. For a quaternion it is instead the unit of `sigma`, and is deg by
    default."""
    gain: _Numbers | None = None
    """A factor that is applied to the columns first, for raw counts or a reversed axis. Give one
    number, or one for each column."""
    sigma: Annotated[StrictFloat, Field(gt=0)] | None = None
    """1 sigma of the noise of one value, in `unit`. By default it is read from the file, or else
    estimated from the residuals."""
    sigma_column: str | None = None
    """A column that holds each row's noise, in `unit`."""
    full_scale: Annotated[StrictFloat, Field(gt=0)] | None = None
    """The full-scale range of a gyro, spin rate or magnetometer, in `unit`. Readings of this size
    or more are saturated, and are left out. By default, saturation is detected from the
    readings."""
    inverse: StrictBool = False
    """Whether the quaternion turns GCRS into the body, and not the body into GCRS."""


class TelemetryFile(Model):
    """A table, and what its columns mean. If it names any quantity, only those are read."""

    file: Path
    """The table, as CSV or a similar delimited text."""
    time: TimeColumn | None = None
    """The column of times. By default it is a column of dates, or `time_s`."""
    gyro: Annotated[Columns | None, GYRO] = None
    """The three body rates."""
    spin_rate: Annotated[Columns | None, SPIN_RATE] = None
    """The size of the body rate."""
    spin_period: Annotated[Columns | None, SPIN_PERIOD] = None
    """The sidereal spin period."""
    ra: Annotated[Columns | None, SPIN_AXIS] = None
    """The right ascension of the momentum, in GCRS. Its sigma includes the factor cos(dec)."""
    dec: Annotated[Columns | None, SPIN_AXIS] = None
    """The declination of the momentum."""
    magnetometer: Annotated[Columns | None, MAGNETOMETER] = None
    """The field in body axes."""
    quaternion: Annotated[Columns | None, QUATERNION] = None
    """The attitude, from the body to GCRS."""
    sun_pulse: Annotated[Columns | None, SUN_PULSE] = None
    """Each row's time is that of a sun pulse. It has no `columns`, but may have a `sigma`."""
    sun_angle: Annotated[Columns | None, SUN_ANGLE] = None
    """The Sun's angle from the sun sensor's axis, at a pulse."""
    sun_period: Annotated[Columns | None, SUN_PERIOD] = None
    """The time since the previous sun pulse."""
    fill: _Numbers | None = None
    """Fill values, which mark a missing reading, as they are written in the file."""

    @property
    def mapped(self) -> dict[str, Columns]:
        """The quantities that it names."""
        return {name: value for name, value in self if isinstance(value, Columns)}

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, columns in self.mapped.items():
            try:
                _check_columns(name, columns)
            except InputError as error:
                raise error.under(name) from None
        return self


class SensorErrors(Model):
    """The errors of the sensors, under their names."""

    gyro: GyroErrors = Field(default_factory=GyroErrors)
    """The gyro's errors, which can be given or fitted."""
    magnetometer: MagnetometerErrors = Field(default_factory=MagnetometerErrors)
    """The magnetometer's errors, which can be given or fitted."""
    sun_sensor: SunSensor = Field(default_factory=SunSensor)
    """Where the sun sensor's slit lies, which can be given or fitted."""


LINEAR_ERRORS = {
    key: (sensor, axis, term)
    for axis in range(3)
    for sensor, key, term in [
        ("gyro", f"fit.gyro.bias_deg_s[{axis}]", 3),
        *(("magnetometer", f"fit.magnetometer.gain[{axis}][{n}]", n) for n in range(3)),
        ("magnetometer", f"fit.magnetometer.bias_nt[{axis}]", 3),
        ("magnetometer", f"fit.magnetometer.orbit_bias_nt[0][{axis}]", 4),
        ("magnetometer", f"fit.magnetometer.orbit_bias_nt[1][{axis}]", 5),
        ("magnetometer", f"fit.magnetometer.eclipse_bias_nt[{axis}]", 6),
    ]
}
"""The sensor and channel whose reading is linear in each key, and the term that the key multiplies.

The terms are the three true values, and then the four `bias_terms` of a magnetometer.
"""

_MARKERS = (marker for field in TelemetryFile.model_fields.values() for marker in field.metadata)
SENSORS = {marker.name: marker for marker in _MARKERS if isinstance(marker, Sensor)}
OBSERVABLES = {key: each for sensor in SENSORS.values() for key, each in sensor.observables.items()}
RATE_KINDS = (GYRO.name, SPIN_RATE.name, SPIN_PERIOD.name)
CHANNELS = [name for sensor in SENSORS.values() for name in sensor.channels]


def _check_columns(name: str, given: Columns) -> None:
    observable, names = OBSERVABLES[name], given.columns
    units = f"must be one of {', '.join(unit.replace('_', '/') for unit in observable.units)}"
    if names is not None:
        allowed = "must be left out, since the pulses are read from the column of times"
        require(observable.width > 0, "columns", str(names), allowed)
        whole = len(set(names)) == len(names) == observable.width
        require(whole, "columns", str(names), f"must be {observable.width} different names")
        if given.unit is None and not observable.dimensionless:
            raise InputError(f"is required with columns, and {units}", "unit")
    if given.unit is not None:
        require(bool(observable.factor(given.unit)), "unit", given.unit, units)
    if isinstance(gain := given.gain, list):
        usable = len(gain) in (1, observable.width) and all(gain)
        require(usable, "gain", str(gain), "must be one number, or one for each column, and not 0")
    usable = observable.saturates or not given.full_scale
    require(
        usable, "full_scale", given.full_scale, "applies only to a gyro, spin rate or magnetometer"
    )
    once = not (given.sigma and given.sigma_column)
    require(once, "sigma", given.sigma, "give this or sigma_column, not both")
    require(
        name == "quaternion" or not given.inverse, "inverse", True, "applies only to a quaternion"
    )
