"""Mean orbital elements at one epoch, whichever format they came in."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from polhode.core.errors import InputError
from polhode.formats.description import Description, distinct, listed, object_label
from polhode.time.instants import Dated, Instant, format_time, julian_date

# In Alpha-5, a letter stands for the two leading digits of a six-digit catalogue number.
ALPHA_5 = "0123456789ABCDEFGHJKLMNPQRSTUVWXYZ"  # no I or O
_SGP4_THEORIES = ("SGP4", "SGP/SGP4", "SDP4", "SGP", "TLE")
_SGP4_ZERO_JD = 2433281.5  # 1949-12-31
_REV_DAY_IN_RAD_MIN = 2 * math.pi / 1440


@dataclass(frozen=True, kw_only=True)
class ElementSet(Dated):
    """One TLE or OMM. As in a TLE, the mean motion's derivatives are divided by 2 and by 6."""

    name: str
    object_id: str
    """The international designator, such as 2018-016A, or nothing."""
    catalog_number: int | None
    epoch: Instant
    mean_motion_rev_day: float
    eccentricity: float
    inclination_deg: float
    raan_deg: float
    arg_perigee_deg: float
    mean_anomaly_deg: float
    bstar: float | None
    """The drag term, per Earth radius."""
    mean_motion_dot: float = 0.0
    mean_motion_ddot: float = 0.0
    theory: str = "SGP4"
    frame: str = "TEME"
    center: str = "EARTH"
    time_system: str = "UTC"
    created: Instant | None = field(default=None, compare=False)
    """When the set was made, if an OMM says so."""
    set_number: int | None = field(default=None, compare=False)
    """The count of the object's sets, which grows with each new one."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, value, good, allowed in (
            ("mean motion", self.mean_motion_rev_day, self.mean_motion_rev_day > 0, "above 0"),
            ("eccentricity", self.eccentricity, 0 <= self.eccentricity < 1, "0 to 1"),
            ("inclination", self.inclination_deg, 0 <= self.inclination_deg <= 180, "0 to 180 deg"),
        ):
            if not good:
                raise InputError(f"= {value!r}: must be {allowed}", name)

    @property
    def label(self) -> str:
        number = self.object_id if self.catalog_number is None else str(self.catalog_number)
        return object_label(self.name, number)

    def satrec(self) -> Any:
        """An `sgp4.api.Satrec` on WGS 72, for elements that were fitted with SGP4."""
        from sgp4.api import WGS72, Satrec

        which = f"the element set of {self.label} at {format_time(self.epoch, digits=0)}"
        if self.theory not in _SGP4_THEORIES or (self.frame, self.center) != ("TEME", "EARTH"):
            raise InputError(
                f"{which} is for {self.theory} in {self.frame} about {self.center}; "
                "only SGP4 elements in TEME about EARTH can be propagated"
            )
        if self.bstar is None:
            raise InputError(f"{which} has no BSTAR, which SGP4 needs")
        day, fraction = julian_date(self.epoch, "UTC")
        number = self.catalog_number or 0
        satrec = Satrec()
        satrec.sgp4init(
            WGS72,
            "i",
            number if number < 340_000 else 0,  # the library holds no more than Alpha-5 does
            day - _SGP4_ZERO_JD + fraction,
            self.bstar,
            self.mean_motion_dot * _REV_DAY_IN_RAD_MIN / 1440,
            self.mean_motion_ddot * _REV_DAY_IN_RAD_MIN / 1440**2,
            self.eccentricity,
            math.radians(self.arg_perigee_deg),
            math.radians(self.inclination_deg),
            math.radians(self.mean_anomaly_deg),
            self.mean_motion_rev_day * _REV_DAY_IN_RAD_MIN,
            math.radians(self.raan_deg),
        )
        satrec.jdsatepoch, satrec.jdsatepochF = day, fraction  # one float holds only 0.3 us
        return satrec


def describe_elements(format_name: str, sets: Sequence[ElementSet]) -> Description:
    """The span is that of the epochs."""
    objects = {s.label if s.catalog_number is None else s.catalog_number: s.label for s in sets}
    return Description(
        format=format_name,
        objects=distinct(objects.values()),
        start=min(s.epoch for s in sets),
        stop=max(s.epoch for s in sets),
        frame=listed(s.frame for s in sets),
        time_system=listed(s.time_system for s in sets),
        details={"element sets": len(sets), "theory": listed(s.theory for s in sets)},
    )
