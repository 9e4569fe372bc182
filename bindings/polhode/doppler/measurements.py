"""Doppler measurements with their geometry, held as the kernels read them."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polhode.core.errors import InputError, require
from polhode.core.quantity import Floats, floats
from polhode.time.instants import Dated, Instants, as_instants, seconds_since
from polhode_engine.algebra.block import new_block
from polhode_engine.compiler.cpu import WIDTH
from polhode_engine.doppler import layout
from polhode_engine.doppler.layout import PADDING, Indices
from polhode_engine.doppler.light_time import find_accelerations
from polhode_engine.orbit.earth import MU

TIME_ZERO = as_instants(np.datetime64("2000-01-01"), "TAI")
LARGEST_SHIFT = 1e-3  # 300 km/s: anything larger is in hertz or in metres per second


def padded(values: NDArray[Any]) -> NDArray[Any]:
    """A dense copy with room for the last lanes to overrun."""
    copy = np.empty((*values.shape[:-1], values.shape[-1] + PADDING), values.dtype)
    copy[..., :-PADDING], copy[..., -PADDING:] = values, 0
    return copy


def aligned_table(rows: int, count: int) -> Floats:
    """Zeros with padding, whose rows start on a cache line so that no load straddles two."""
    blocks = (count + PADDING + WIDTH - 1) // WIDTH
    return new_block(rows * blocks).reshape(rows, -1)


def antenna_numbers(names: NDArray[np.str_], known: Sequence[str]) -> Indices:
    """Where each name stands among the antennas. Letter case matters only if it has to."""
    lookup = {name.casefold(): number for number, name in enumerate(known)}
    if len(lookup) < len(known):
        lookup = {}
    distinct, which = np.unique(names, return_inverse=True)
    found = [
        known.index(name) if name in known else lookup.get(name.casefold(), -1) for name in distinct
    ]
    numbers = np.array(found, np.int16)[which]
    allowed = f"must be one of spacecraft.antennas_m: {', '.join(known)}"
    require(numbers >= 0, "antenna", names, allowed)
    return numbers


def require_antenna(name: str, known: Sequence[str], key: str) -> None:
    """Refuse a name that is not that of an antenna."""
    require(name in known, key, name, f"must be one of spacecraft.antennas_m: {', '.join(known)}")


def check_shift(shift: Floats, key: str = "doppler") -> None:
    """Refuse what cannot be a fractional Doppler shift."""
    allowed = f"must be a fractional shift, (received - sent) / sent, within {LARGEST_SHIFT:g} of 0"
    require(np.abs(shift) < LARGEST_SHIFT, key, shift, allowed)


def check_quaternions(quaternion: Floats, key: str = "quaternion") -> None:
    """Refuse quaternions that are further from unit length than rounding explains."""
    length = np.linalg.norm(quaternion, axis=-1)
    require(np.abs(length - 1) < 0.01, key, quaternion, "must be a quaternion of length 1")


def check_apart(position_km: Floats, satellite_km: Floats, key: str) -> None:
    """Refuse a satellite that has no direction from the spacecraft, or is not in kilometres."""
    distance = np.linalg.norm(satellite_km - position_km, axis=-1)
    allowed = "must lie between 1 km and 2e6 km from the spacecraft"
    require((distance > 1) & (distance < 2e6), key, satellite_km, allowed)


@dataclass(frozen=True, eq=False, repr=False)
class DopplerMeasurements(Dated):
    """Doppler shifts, each with the attitude and the two orbits at its time of reception.

    Make them with `from_arrays` or `simulate_doppler`, and pass them to `estimate_cm`.
    """

    time: Instants
    satellite: NDArray[np.str_]
    antenna_names: tuple[str, ...]
    padded_antenna: Indices | None  # None until the hand-off rule has chosen
    padded_shift: Floats
    table: Floats  # NaN where an input had a gap
    has_gaps: bool = False
    slipped: NDArray[np.bool_] | None = None  # which delta ranges span a cycle slip
    lacks_gps_antennas: bool = False  # the satellites' states are those of their centres of mass

    @classmethod
    def from_arrays(
        cls,
        *,
        time: ArrayLike,
        satellite: ArrayLike,
        antenna: ArrayLike,
        doppler: ArrayLike,
        quaternion: ArrayLike,
        rate_deg_s: ArrayLike,
        position_km: ArrayLike,
        velocity_km_s: ArrayLike,
        satellite_position_km: ArrayLike,
        satellite_velocity_km_s: ArrayLike,
        satellite_clock_drift: ArrayLike = 0.0,
    ) -> Self:
        """Measurements on the first axis; a value that all share may be given once.

        `time` holds times of any kind, in UTC unless they state a scale.
        `satellite` and `antenna` are names, and `doppler` is the fractional shift. The
        rate is in body axes; the other vectors are in GCRS.
        """
        count = np.size(doppler)

        def column(key: str, values: ArrayLike, *shape: int, kind: Any = np.float64) -> Any:
            try:
                array = np.broadcast_to(np.asarray(values, kind), (count, *shape))
            except (TypeError, ValueError):
                raise InputError(f"must have the shape {(count, *shape)}", key) from None
            if kind is np.float64:
                finite = np.isfinite(array).all(axis=tuple(range(1, array.ndim)))
                require(finite, key, array, "must be finite")
            return array

        try:
            instants = as_instants(time)
        except InputError as error:
            raise InputError(error.problem, "time") from None
        shift, attitude = column("doppler", doppler), column("quaternion", quaternion, 4)
        position = column("position_km", position_km, 3)
        sv_position = column("satellite_position_km", satellite_position_km, 3)
        try:
            check_shift(shift)
            check_quaternions(attitude)
            check_apart(position, sv_position, "satellite_position_km")
        except InputError as error:  # these rows are measurements, not cases
            raise InputError(error.problem, error.key) from None
        names, numbers = np.unique(column("antenna", antenna, kind=np.str_), return_inverse=True)
        velocity = column("velocity_km_s", velocity_km_s, 3)
        sv_velocity = column("satellite_velocity_km_s", satellite_velocity_km_s, 3)
        drift = column("satellite_clock_drift", satellite_clock_drift)
        return cls.assemble(
            as_instants(column("time", instants.tai, kind="M8[ns]"), "TAI"),
            column("satellite", satellite, kind=np.str_),
            (tuple(names.tolist()), numbers),
            shift,
            np.vstack([attitude.T, np.radians(column("rate_deg_s", rate_deg_s, 3)).T]),
            1e3 * np.vstack([position.T, velocity.T]),
            np.vstack([1e3 * sv_position.T, 1e3 * sv_velocity.T, drift]),
        )

    @classmethod
    def assemble(
        cls,
        time: Instants,
        satellite: NDArray[np.str_],
        antennas: tuple[tuple[str, ...], NDArray[Any] | None],
        shift: ArrayLike,
        attitude: Floats,
        spacecraft: Floats,
        satellites: Floats,
        on_ground: bool = False,
        intervals: Floats | None = None,
    ) -> Self:
        """From SI rows: quaternion and rate; position and velocity; those and the clock drift.

        `intervals` are the extra rows of a delta range, whose time is filled in here.
        """
        extra_rows = 0 if intervals is None else layout.FILTER_ROWS
        table = aligned_table(layout.TABLE_ROWS + extra_rows, len(time))
        rows = table[:, : len(time)]
        rows[: layout.RATE_BODY] = attitude[:4] / np.sqrt((attitude[:4] ** 2).sum(axis=0))
        rows[layout.RATE_BODY : layout.SIGHT] = attitude[4:]
        np.subtract(satellites[:6], spacecraft, out=rows[layout.SIGHT : layout.TIME])
        rows[layout.TIME] = seconds_since(TIME_ZERO, time)
        rows[layout.POSITION : layout.SATELLITE_DRIFT] = spacecraft
        rows[layout.SATELLITE_DRIFT] = satellites[6]
        find_accelerations(table, len(time), MU, float(on_ground))
        if intervals is not None:
            rows[layout.TABLE_ROWS :] = intervals
            rows[layout.TABLE_ROWS + layout.TIME] = rows[layout.TIME]
        gaps = np.isnan(rows[[layout.QUATERNION, layout.SIGHT, layout.SATELLITE_DRIFT]]).any()
        names, numbers = antennas
        numbers = None if numbers is None else padded(numbers.astype(np.int16))
        shifts = padded(np.broadcast_to(floats(shift), len(time)))
        return cls(time, satellite, names, numbers, shifts, table, bool(gaps))

    @classmethod
    def joined(cls, blocks: Sequence[Self]) -> Self:
        """Blocks that number their antennas alike, one after another."""

        def join(name: str, out: Floats | None = None) -> Any:
            parts = [getattr(block, name)[..., : len(block)] for block in blocks]
            return np.concatenate(parts, axis=-1, out=out)

        time, gaps = join("time"), any(block.has_gaps for block in blocks)
        table = aligned_table(len(blocks[0].table), len(time))
        join("table", table[:, : len(time)])
        antenna, shift = padded(join("padded_antenna")), padded(join("padded_shift"))
        return cls(time, join("satellite"), blocks[0].antenna_names, antenna, shift, table, gaps)

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        return f"<{len(self):,} Doppler measurements of {len(set(self.satellite))} satellites>"

    def __getitem__(self, chosen: slice | NDArray[Any]) -> Self:
        """A copy of the measurements that a slice, a mask or an array of indices picks."""
        indices = isinstance(chosen, np.ndarray) and chosen.dtype.kind == "i"
        picks: Any = chosen if indices else np.arange(len(self))[chosen]
        antenna, table = self.padded_antenna, aligned_table(len(self.table), len(picks))
        table[:, : len(picks)] = self.table[:, : len(self)][:, picks]
        return dataclasses.replace(
            self,
            time=self.time[picks],
            satellite=self.satellite[picks],
            padded_antenna=None if antenna is None else padded(antenna[:-PADDING][picks]),
            padded_shift=padded(self.doppler[picks]),
            table=table,
            slipped=None if self.slipped is None else self.slipped[picks],
        )

    @property
    def doppler(self) -> Floats:
        """The fractional shifts."""
        return self.padded_shift[:-PADDING]

    @property
    def antenna(self) -> NDArray[np.str_]:
        """The name of each measurement's antenna."""
        assert self.padded_antenna is not None
        return np.array(self.antenna_names)[self.padded_antenna[:-PADDING]]

    def rows(self, first: int, count: int = 3) -> Floats:
        return self.table[first : first + count, : len(self)]
