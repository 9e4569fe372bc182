"""What the Doppler filter found."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from polhode.core.checksum import append_checksum, verify_checksum
from polhode.core.errors import InputError
from polhode.core.quantity import Floats
from polhode.core.replacing import replacing
from polhode.core.result import Result, output
from polhode.environment.file_cache import read_cached
from polhode.formats.output import require_free
from polhode.formats.text import FilePath, file_error

STATE_DATASET = "filter_state"
_MOST_STATE_BYTES = 2**32


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CmEstimate(Result):
    """The centre of mass in the last arc that has data, the history of every arc, and the trend.

    The history gives each arc `history_points` places in turn, and leaves the spare ones NaN.
    """

    cm_m: Floats = output("m", "centre of mass in the body frame", "xyz")
    cm_sigma_m: Floats = output("m", "1 sigma of cm_m; 0 where not solved for", "xyz")
    covariance_m2: Floats = output(
        "m2", "covariance of cm_m, including the consider parameters", "row", "column"
    )
    observable: NDArray[np.bool_] = output(
        "1", "whether the data at least halved the prior's sigma", "xyz"
    )
    consider_covariance_m2: Floats = output(
        "m2", "the part of the covariance due to antennas and time tags", "row", "column"
    )
    gps_antenna_sigma_m: Floats = output(
        "m", "the part of the sigma due to GPS antennas whose offsets were not given", "xyz"
    )
    believable: NDArray[np.bool_] = output(
        "1", "false where there is no estimate, or errors of the model set its sigma", "xyz"
    )
    sigma_factor: Floats = output("1", "factor by which slow errors widened each sigma", "xyz")
    cm_per_time_offset_m_s: Floats = output(
        "m/s", "sensitivity of cm_m to an offset of the time tags that is not solved for", "xyz"
    )
    time_offset_s: Floats = output("s", "offset to add to the time tags")
    time_offset_sigma_s: Floats = output("s", "1 sigma of the time tags' offset")
    time_offset_solved: NDArray[np.bool_] = output(
        "1", "whether the time tags' offset was estimated"
    )
    clock_solved: NDArray[np.bool_] = output(
        "1", "whether a clock drift was solved for at each epoch"
    )
    precise_model: NDArray[np.bool_] = output("1", "whether the precise measurement model was used")
    robust: NDArray[np.bool_] = output("1", "whether the weighting was robust")
    prior_cm_m: Floats = output("m", "prior centre of mass", "xyz")
    prior_sigma_m: Floats = output("m", "1 sigma of the prior")
    phase_centre_sigma_m: Floats = output(
        "m", "assumed 1 sigma of each antenna's position, per axis"
    )
    measurements_used: NDArray[np.int64] = output("1", "measurements given weight, in all arcs")
    rejected: dict[str, NDArray[np.int64]] = output("1", "measurements rejected, by cause")
    residual_rms_m_s: Floats = output("m/s", "weighted rms of the post-fit range-rate residuals")
    noise_estimate: Floats = output("1", "fractional Doppler noise that the residuals imply")

    epoch: NDArray[np.str_] = output("1", "UTC of the first measurement")
    history_time_s: Floats = output("s", "time since the first measurement", "history")
    history_count: Floats = output(
        "1", "measurements that the arc's filter has processed", "history"
    )
    history_cm_m: Floats = output("m", "running estimate of the centre of mass", "history", "xyz")
    history_sigma_m: Floats = output(
        "m", "1 sigma of the running estimate, from the noise and the prior", "history", "xyz"
    )
    history_residual_m_s: Floats = output(
        "m/s", "range-rate residual, observed minus fitted", "history"
    )
    history_used: NDArray[np.bool_] = output("1", "whether the measurement was used", "history")

    arc_time_s: Floats = output(
        "s", "middle of each arc's data, since the first measurement", "arc"
    )
    arc_cm_m: Floats = output("m", "each arc's final estimate", "arc", "xyz")
    arc_sigma_m: Floats = output(
        "m", "1 sigma of each arc's estimate, from the noise and the prior", "arc", "xyz"
    )
    arc_mean_cm_m: Floats = output("m", "mean of each arc's last estimates", "arc", "xyz")
    cm_shift_m: Floats | None = output(
        "m", "shift of the CM from the first arc to the last, by a linear fit", "xyz", optional=True
    )
    cm_shift_sigma_m: Floats | None = output("m", "1 sigma of the CM shift", "xyz", optional=True)
    cm_shift_covariance_m2: Floats | None = output(
        "m2", "covariance of the CM shift", "row", "column", optional=True
    )
    arc_spin_axis: Floats | None = output("1", "each arc's spin axis", "arc", "xyz", optional=True)
    coning_change_deg: Floats | None = output(
        "deg",
        "tilt of the spin axis from the first arc to the last, in the direction that moved "
        "fuel would tilt it",
        optional=True,
    )
    coning_fuel_kg: Floats | None = output(
        "kg", "moved fuel that the coning implies", optional=True
    )
    coning_cm_shift_m: Floats | None = output(
        "m", "shift of the centre of mass that the coning implies", "xyz", optional=True
    )

    seed: NDArray[np.int64] | None = output("1", "seed of the simulated errors", optional=True)
    true_cm_m: Floats | None = output("m", "simulated centre of mass", "xyz", optional=True)
    arc_true_cm_m: Floats | None = output(
        "m", "simulated centre of mass in each arc", "arc", "xyz", optional=True
    )
    normalised_error: Floats | None = output(
        "1",
        "normalised squared error e' P^-1 e; its mean should be the number of components "
        "solved for",
        optional=True,
    )
    filter_state: Floats | None = output(
        "1", "what a later run continues from; see keep_state", "arc", "state", optional=True
    )

    def states(self) -> Floats:
        """The filter's state with a case axis, which needs `keep_state`."""
        if self.filter_state is None:
            raise InputError("must be true for the filter's state to be kept", "doppler.keep_state")
        return self.filter_state if self.filter_state.ndim == 3 else self.filter_state[None]

    def save_state(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write a file for `resume_from`. An earlier one is replaced only once this is whole.

        It may replace the saved state from which this estimate continued. Any other file needs
        `overwrite`, and the estimate's other inputs are never replaced.
        """
        import h5py

        resumed = [file for file in self.provenance.files.values() if _is_saved_state(file)]
        continues = os.path.exists(path) and any(file.samefile(path) for file in resumed)
        inputs = [file for file in self.provenance.files.values() if file not in resumed]
        require_free(path, inputs, overwrite or continues)
        states = self.states()
        try:
            with replacing(Path(path)) as draft:
                with h5py.File(draft, "w", locking=False) as file:
                    file.create_dataset(STATE_DATASET, data=states, compression="gzip")
                with draft.open("rb+") as written:
                    append_checksum(written)
                    written.flush()
                    os.fsync(written.fileno())
        except OSError as failure:
            cause = os.strerror(failure.errno) if failure.errno else failure
            raise file_error(path, None, f"cannot be written: {cause}") from None


def _is_saved_state(path: Path) -> bool:
    import h5py

    if not h5py.is_hdf5(path):
        return False
    with path.open("rb") as raw, h5py.File(raw, "r") as file:
        return list(file) == [STATE_DATASET]


def _verify(path: Path) -> None:
    with path.open("rb") as file:
        verify_checksum(file, f"{path}: cannot be read")


def read_states(path: FilePath, cases: NDArray[np.int64]) -> Floats:
    """The states of these cases in a result or a saved state. A single case there serves all."""
    import h5py

    try:
        read_cached(_verify, Path(path))  # once for all the chunks of a sweep
        # By name, HDF5 would refuse a file that xarray has open with other locks.
        with open(path, "rb") as raw, h5py.File(raw, "r") as file:
            stored = file.get(STATE_DATASET)
            if getattr(stored, "ndim", 0) != 3 or stored.dtype.kind != "f" or not stored.size:
                raise file_error(path, None, "has no filter state; make it with keep_state = true")
            if stored.nbytes / len(stored) * len(cases) > _MOST_STATE_BYTES:
                raise file_error(path, None, f"its states exceed {_MOST_STATE_BYTES:,} bytes")
            if len(stored) == 1:
                return np.asarray(stored[()], np.float64)
            if cases.max() >= len(stored):
                raise file_error(
                    path,
                    None,
                    f"holds filter states for {len(stored)} cases, and this run has more",
                )
            return np.array([stored[case] for case in cases], np.float64)
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, OverflowError) as failure:
        number = getattr(failure, "errno", None)
        cause = os.strerror(number) if number else "it is damaged, or not a whole HDF5 file"
        raise file_error(path, None, f"cannot be read: {cause}") from None
