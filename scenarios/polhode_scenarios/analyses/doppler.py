"""analysis = "doppler": the centre of mass from GPS Doppler."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from polhode.core.quantity import Floats, floats
from polhode.core.status import Status
from polhode.doppler.edits import REJECTIONS
from polhode.doppler.estimate import estimate_cm
from polhode.doppler.result import CmEstimate, read_states
from polhode.doppler.settings import ATTITUDE_KEYS, Doppler
from polhode.environment.orbits import Orbit
from polhode.spacecraft import Spacecraft
from polhode_scenarios.analyses.base import Job, Sample, Scenario, at_each_point
from polhode_scenarios.analyses.unused import boom_surface_keys

# Odd multipliers that spread case numbers and sweep seeds over all the seeds there are.
_PER_CASE, _PER_SWEEP, _SEEDS = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 2**53
_HISTORY_BYTES, _STATE_BYTES_PER_POINT, _STATE_BYTES = 73, 144, 102_000

_NOTICEABLE = 0.1  # a part that is this share of a sigma adds half a per cent to it


class DopplerScenario(Scenario):
    """Estimates the centre of mass from recorded or simulated GPS Doppler."""

    spacecraft: Spacecraft
    """Needs `antennas_m`. Mass properties give the default prior, and `doppler.fuel` needs them."""
    doppler: Doppler
    """The measurements and the filter."""
    orbit: Orbit | None = None
    """The spacecraft's orbit, unless the table of measurements holds it."""

    headline = ("cm_m", "cm_sigma_m", "residual_rms_m_s")

    def compute(self, job: Job) -> CmEstimate:
        doppler = self.doppler
        if doppler.simulation and not np.ndim(doppler.simulation.seed):
            first = int(floats(doppler.simulation.seed)) + int(job.seed) * _PER_SWEEP
            seeds = [(first + case * _PER_CASE) % _SEEDS for case in job.cases.tolist()]
            doppler = doppler.with_values({"simulation.seed": seeds})
        states = read_states(doppler.resume_from, job.cases) if doppler.resume_from else None
        return estimate_cm(
            self.spacecraft, doppler, orbit=self.orbit, resume=states, monitor=job.monitor
        )

    def chunk_cases(self) -> int:
        """Many, as a chunk's cases share one pass over the geometry."""
        return max(min(256, int(2**26 / self.bytes_per_case(full=True))), 1)

    def bytes_per_case(self, full: bool) -> float:
        points = self.doppler.history_points
        state = _STATE_BYTES + _STATE_BYTES_PER_POINT * points if self.doppler.keep_state else 0
        return 1024 + max(len(self.doppler.arcs), 1) * (_HISTORY_BYTES * points + state)

    def simulates_noise(self) -> bool:
        return self.doppler.simulation is not None

    def unused_keys(self) -> tuple[str, ...]:
        doppler = self.doppler
        unused = [
            "spacecraft.damper",
            "spacecraft.wheels",
            "spacecraft.*hinge_damping_n_m_s",
            "spacecraft.surface",
            "spacecraft.magnetics",
            "spacecraft.magnetorquers",
            "spacecraft.b_dot",
            "spacecraft.rods",
            "spacecraft.thrusters",
            "orbit.reentry_km",
            *boom_surface_keys(self.spacecraft),
        ]
        if doppler.fuel is None and doppler.prior_cm_m is not None:
            parts = ("body", "tanks", "fuel_fraction", "fuel_table", "boom_designs", "booms")
            unused += [f"spacecraft.{part}" for part in (*parts, "nominal_axis")]
        if doppler.fuel is None:
            unused += ["doppler.arcs*.spin_axis", "doppler.simulation.spin_axis_sigma_deg"]
        if doppler.weighting == "robust":
            unused += ["doppler.noise"]
        if doppler.arcs:
            unused += ["doppler.simulation.duration_s"]
        if doppler.attitude or doppler.pointing or doppler.station_m is not None:
            unused += [f"doppler.simulation.{key}" for key in ATTITUDE_KEYS]
        if not doppler.observations:
            unused += ["doppler.time_offset_s"]
        if not doppler.over_intervals:
            unused += ["doppler.boresights"]
        if doppler.signal != "phase":
            unused += ["doppler.ignore_ionosphere"]
        if not doppler.attitude:
            unused += ["doppler.max_attitude_step_s"]
        if doppler.station_m is not None:
            unused += ["orbit"]
        return tuple(unused)

    def summary(self, sample: Sample) -> Iterator[str]:
        source = "simulated Doppler" if self.doppler.simulation else "Doppler"
        source = "carrier phase" if self.doppler.signal == "phase" else source
        if len(sample["cm_m"]) == 1:
            yield from self._one_case(source, sample)
            return
        yield from at_each_point(sample, functools.partial(self._scatter, source))
        yield from self._unobservable(sample)
        if "believable" in sample and (count := int((~sample["believable"].all(axis=1)).sum())):
            yield f"{count:,} of these estimates may be worse than their sigmas: see the warnings."

    def _scatter(self, source: str, sample: Sample) -> Iterator[str]:
        draws, solved = sample.draws, self.doppler.solve_for
        columns = list(zip(solved, 100 * sample["cm_m"].T, strict=False))
        means = ", ".join(f"{axis} = {draws.mean(values)}" for axis, values in columns)
        scatter = ", ".join(str(draws.standard_deviation(values)) for _, values in columns)
        yield f"Centre of mass from {source}: mean {means} cm; scatter {scatter} cm."
        if self.doppler.simulation:
            error = draws.mean(sample["normalised_error"])
            # The truth is not drawn from the prior, so an unobservable component adds no fixed 1.
            seen = int(sample["observable"][:, : len(solved)].all(axis=0).sum())
            rest = "" if seen == len(solved) else ", plus the prior's error in what is unobservable"
            yield (
                f"The mean normalised squared error is {error}; with correct sigmas it is "
                f"{seen}{rest}."
            )

    def failure_summary(self, status: int, sample: Sample) -> Iterator[str]:
        if status == Status.NO_FIT:
            rms = 1e3 * sample["residual_rms_m_s"]
            size = f"{rms[0]:.1f}" if len(rms) == 1 else f"a median of {sample.draws.median(rms)}"
            yield f"The model does not fit the data ({size} mm/s rms): see the warnings."
        if status == Status.NO_DATA:
            counts = {cause: sample[f"rejected_{cause}"].sum() for cause in REJECTIONS}
            yield "Rejected:" if any(counts.values()) else "No measurement lies in the span."
            yield from (f"  {n:,} {REJECTIONS[cause]}" for cause, n in counts.items() if n)

    def _unobservable(self, sample: Sample) -> Iterator[str]:
        spins = self.doppler.station_m is None and not self.doppler.pointing
        for column, axis in enumerate(self.doppler.solve_for):
            seen = sample["observable"][:, column]
            believable = "believable" not in sample or sample["believable"][:, column].all()
            if believable and not seen.all() and sample["cm_sigma_m"][:, column].any():
                where = "some cases" if seen.any() else "this data"
                why = (
                    ". The position along the spin axis can be observed only under nutation"
                    if spins
                    else ""
                )
                yield (
                    f"{axis} is unobservable in {where}, so its value comes mostly from the "
                    f"prior{why}."
                )

    def _systematic_errors(self, sample: Sample) -> Iterator[str]:
        doppler = self.doppler
        if "believable" not in sample:
            return
        pairs = zip(doppler.solve_for, sample["believable"][0], strict=False)
        if biased := [axis for axis, believable in pairs if not believable]:
            yield (
                f"The error of {', '.join(biased)} may be larger than its sigma: the warnings say "
                "why."
            )
        if (factors := sample["sigma_factor"][0][: len(doppler.solve_for)]).max() > 1:
            widened = ", ".join(f"{factor:.1f}" for factor in factors)
            yield f"Slow errors widened the sigmas by factors of {widened}."
        if sample.get("time_offset_solved", [doppler.solve_time_offset])[0]:
            offset, sigma = (1e6 * sample[f"time_offset{part}_s"][0] for part in ("", "_sigma"))
            yield (
                f"The estimated correction to the time tags is {offset:+.1f} +- {sigma:.1f} "
                "microseconds."
            )
        elif doppler.observations:
            moved = 1e-3 * sample["cm_per_time_offset_m_s"][0]
            if (np.abs(moved) > sample["cm_sigma_m"][0]).any():
                yield f"An error of 1 ms in the time tags would add {self._centimetres(moved)}."

    def _error_budget(self, sample: Sample) -> Iterator[str]:
        """The two parts of the sigma, and what was taken as exact."""
        if "phase_centre_sigma_m" not in sample:
            return
        considered = sample["consider_covariance_m2"][0].diagonal()
        phase_centre_cm = 100 * sample["phase_centre_sigma_m"][0]
        of_gps = (
            sample["gps_antenna_sigma_m"][0] if "gps_antenna_sigma_m" in sample else np.zeros(3)
        )
        if considered.any():
            from_data = np.sqrt(np.maximum(sample["cm_sigma_m"][0] ** 2 - considered, 0.0))
            causes = [f"{phase_centre_cm:g} cm in each phase centre"] if phase_centre_cm else []
            sigma_s = sample["time_offset_sigma_s"][0]
            if sigma_s and not sample["time_offset_solved"][0]:
                causes.append(f"{sigma_s:g} s in the time tags")
            yield f"The sigma from the noise and the prior is {self._centimetres(from_data)}."
            if causes:
                assumed = np.sqrt(np.maximum(considered - of_gps**2, 0.0))
                yield (
                    f"An assumed error of {' and '.join(causes)} adds "
                    f"{self._centimetres(assumed)}, in quadrature."
                )
            if (of_gps > _NOTICEABLE * sample["cm_sigma_m"][0]).any():
                yield (
                    f"The GPS antennas' unknown offsets add {self._centimetres(of_gps)}; to apply "
                    "them, list an ANTEX file in doppler.gps."
                )
        exact = {
            "z": not sample["cm_sigma_m"][0][2],
            "the antennas' positions": not phase_centre_cm,
            "the receiver's clock": not sample["clock_solved"][0],
        }
        if any(exact.values()):
            yield f"Taken as exact: {', '.join(name for name, held in exact.items() if held)}."

    def _centimetres(self, values: Floats, sigmas: Floats | None = None) -> str:
        least_cm = 1.0 if sigmas is None else 100 * sigmas[sigmas > 1e-9].min(initial=1.0)
        places = max(3, 1 - math.floor(math.log10(least_cm)))  # two figures of every sigma
        parts = []
        for i, axis in enumerate(self.doppler.solve_for):
            sigma = "" if sigmas is None else f" +- {100 * sigmas[i]:.{places}f}"
            parts.append(f"{axis} = {100 * values[i]:.{places}f}{sigma}")
        return f"{', '.join(parts)} cm"

    def _one_case(self, source: str, sample: Sample) -> Iterator[str]:
        doppler, several = self.doppler, len(self.doppler.arcs) > 1

        def one(name: str) -> Floats:
            return floats(sample[name][0])

        estimate = self._centimetres(one("cm_m"), one("cm_sigma_m"))
        where = " in the last arc" if several else ""
        yield f"Centre of mass from {source}{where}: {estimate} (1 sigma)."
        yield from self._error_budget(sample)
        yield from self._unobservable(sample)
        yield from self._systematic_errors(sample)
        if doppler.simulation:
            yield f"The simulated truth is {self._centimetres(one('true_cm_m'))}."
        counts = {c: one(f"rejected_{c}") for c in REJECTIONS if f"rejected_{c}" in sample}
        rejected = ", ".join(f"{n:,.0f} {c.replace('_', ' ')}" for c, n in counts.items() if n)
        used, noise = int(one("measurements_used")), one("noise_estimate")
        noun = "measurement" if used == 1 else "measurements"
        yield f"Used {used:,} {noun}; rejected: {rejected or 'none'}."
        implied = (
            f", which implies a fractional Doppler noise of {noise:.2g}"
            if np.isfinite(noise)
            else ""
        )
        rms = 1e3 * one("residual_rms_m_s")
        yield f"Residuals: {rms:.{1 if rms >= 1 else 2}f} mm/s rms{implied}."
        if several:
            shift = self._centimetres(one("cm_shift_m"), one("cm_shift_sigma_m"))
            yield (
                f"The shift from the first to the last of {len(doppler.arcs)} arcs, by a linear "
                f"fit, is {shift}."
            )
        if doppler.fuel and not np.isfinite(one("coning_fuel_kg")):
            change = one("coning_change_deg")
            yield f"Coning changed by {change:.4f} deg, which no fuel in these tanks explains."
        elif doppler.fuel:
            yield (
                f"Coning changed by {one('coning_change_deg'):.4f} deg. With the booms "
                f"{doppler.fuel.booms}, that implies {one('coning_fuel_kg'):.2f} kg of fuel moved "
                f"and a shift of {self._centimetres(one('coning_cm_shift_m'))}."
            )
