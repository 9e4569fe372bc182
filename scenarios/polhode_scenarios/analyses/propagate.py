"""`analysis = "propagate"`: how the spin evolves."""

import math
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from polhode.attitude.ballistics import takes_own_drag
from polhode.attitude.effectors import tabulated_surface, with_described
from polhode.attitude.environments import parts_read
from polhode.attitude.history import SpinHistory
from polhode.attitude.methods import is_always_direct
from polhode.attitude.settings import Propagation
from polhode.attitude.shape_outputs import with_shape
from polhode.attitude.survey import SurveyedRun
from polhode.attitude.table_store import TableStore
from polhode.core.status import Status
from polhode.core.units import format_duration
from polhode.core.windows import TimeAxis
from polhode.environment.atmosphere import Atmosphere
from polhode.environment.orbits import Orbit
from polhode.mass.checks import check_plausible
from polhode.spacecraft import Spacecraft
from polhode.spacecraft.magnetorquers import BDot
from polhode.statistics.spread import spread_of_durations
from polhode.time.instants import add_seconds, format_time, parse_time
from polhode_engine.compiler.cpu import WIDTH
from polhode_scenarios.analyses.b_dot import sampling
from polhode_scenarios.analyses.base import Job, Sample, Scenario, at_each_point
from polhode_scenarios.analyses.free_booms import free_booms
from polhode_scenarios.analyses.motion import motion, spread_of_motion
from polhode_scenarios.analyses.operations import operations, ran_dry, spread_of_operations
from polhode_scenarios.analyses.reliability import errors, methods
from polhode_scenarios.analyses.unused import idle_keys

_RADIANS_PER_CHUNK = 4e6  # of direct integration: a few seconds
_SPLINES_PER_CHUNK = 32  # each case may have its own, of 0.7 MB
_SPLITTING_GAIN = 20.0
_SLOWEST_STEPS_RAD_S = 0.02  # below this spin, the orbit sets the step
_COPY_BYTES_PER_CHUNK, _COPY_BYTES_PER_OUTPUT = 2**27, 2**11  # the latter of each checked case


class SpinScenario(Scenario):
    """The tables of a propagation, which a fit reads too."""

    spacecraft: Spacecraft
    """The spacecraft."""
    propagate: Propagation
    """The initial state, the span and the torques."""
    orbit: Orbit | None = None
    """The orbit, which every torque needs."""
    atmosphere: Atmosphere | None = None
    """The atmosphere, for aerodynamic torques and orbital decay."""

    @property
    def _described(self) -> Propagation:
        return with_described(self.spacecraft, self.propagate)

    @property
    def _may_swing(self) -> bool:
        return bool(self.spacecraft.booms) and self.propagate.booms != "frozen"

    def unused_keys(self) -> tuple[str, ...]:
        parts, torques = parts_read(self._described), self._described.torques or []
        assembled = bool(self.spacecraft.tanks or self.spacecraft.booms)
        dragged = takes_own_drag(self.orbit, self.atmosphere)
        unused_unless = {
            "orbit.ballistic_coefficient_kg_m2": getattr(self.orbit, "decay", None) is not False,
            "spacecraft.body.mass_kg": assembled or dragged,
            "spacecraft.body.cm_m": assembled or bool(parts & {"air", "sun"}),
            "spacecraft.antennas_m": False,
            "spacecraft.thrusters": self.propagate.has_manoeuvres,
            "spacecraft.surface": dragged or bool(parts & {"air", "sun"}),
            "spacecraft.surface*.sigma_*": "air" in parts,
            "spacecraft.surface*.exit_ratio": "air" in parts,
            "spacecraft.surface.speed_ratio": "air" in parts,
            "spacecraft.surface*.specular": "sun" in parts,
            "spacecraft.surface*.diffuse": "sun" in parts,
            "spacecraft.magnetics.dipole_a_m2": "residual-dipole" in torques,
            "spacecraft.rods": "hysteresis" in torques,
            "spacecraft.magnetics.eddy_tensor_s_m4": "eddy-current" in torques,
            "spacecraft.magnetorquers": "b-dot" in torques,
            "spacecraft.b_dot": "b-dot" in torques,
            "propagate.slug_rate_deg_s": self.spacecraft.damper is not None,
            "propagate.averaging_tolerance": self.propagate.method == "auto" or self._may_swing,
        }
        unused = (key for key, used in unused_unless.items() if not used)
        acting = parts | {"drag"} if dragged else parts
        return (*unused, *idle_keys(self.spacecraft, free_booms=self._may_swing, acting=acting))


class PropagateScenario(SpinScenario):
    """Propagate the spin of a spacecraft."""

    headline: ClassVar[tuple[str, ...]] = ("spin_rate_deg_s", "nutation_deg", "energy_j")

    @property
    def _controller(self) -> BDot | None:
        return self.spacecraft.b_dot if "b-dot" in (self.propagate.torques or []) else None

    def _settings(self, full: bool) -> Propagation:
        settings = self.propagate
        if full and self._described.torques:
            return settings.replace(record=sorted({*settings.record, "torques"}))
        return settings

    def compute(self, job: Job) -> SpinHistory:
        check_plausible(
            self.spacecraft, propagate=self.propagate, orbit=self.orbit, atmosphere=self.atmosphere
        )
        among = None if job.full or job.total is None else (job.cases, job.total)
        in_chunks = among is not None and len(job.cases) < among[1]
        store = job.once("tables", lambda: TableStore(revisited=in_chunks))
        settings = self._settings(job.full)
        inputs = self.spacecraft, settings, self.orbit, self.atmosphere
        run = SurveyedRun(
            *inputs, store, job.monitor, datasets=job.datasets, among=among, levels=job.extremes
        )
        history = run.finish_with_bounds(job.extremes, job.bounds)
        job.reached.update(run.reached)
        if among and among[1] > 1:
            return history
        return with_shape(history, self.spacecraft, settings, job.datasets, job.once)

    def time_axis(self) -> TimeAxis:
        return TimeAxis(self.propagate.output_count, self.propagate.output_times)

    def chunk_cases(self) -> int:
        settings = self._described
        radians = np.radians(np.abs(settings.given_rate_deg_s).max()) * settings.span_s
        steady = settings.booms == "auto" and settings.rate_deg_s is None
        if self._may_swing and (settings.is_disturbed or not steady):
            radians *= len(self.spacecraft.booms)
        elif not settings.is_disturbed and not is_always_direct(settings, radians):
            radians = max(radians, _SLOWEST_STEPS_RAD_S * settings.span_s) / _SPLITTING_GAIN
        work = radians + 10 * settings.output_count
        if self._controller:  # each of its two stops in a period costs a step, as a radian does
            work += 2 * settings.span_s / np.min(self._controller.period_s)
        # A small sweep has all its checked cases in one chunk, and a large one no more than that.
        direct = settings.method == "direct"
        checked = settings.error_cases_among(1) if settings.torques or direct else 0
        room = _COPY_BYTES_PER_CHUNK / (_COPY_BYTES_PER_OUTPUT * settings.output_count)
        cases = min(_RADIANS_PER_CHUNK / work, room if checked > room else math.inf)
        most = _SPLINES_PER_CHUNK // WIDTH if tabulated_surface(self.spacecraft, settings) else 64
        return WIDTH * int(np.clip(cases / WIDTH, 1, most))

    def bytes_per_case(self, full: bool) -> float:
        settings = with_described(self.spacecraft, self._settings(full))
        torques = len(settings.torques or []) if "torques" in settings.record else 0
        booms = len(self.spacecraft.booms) if self._may_swing else 0
        estimates = 3 if settings.error_cases_among(1) else 0
        sun = 8 if "sun" in settings.record else 0
        each_output = 48 + sun + 4 * booms + 9 * torques + estimates
        return 8.0 * (settings.output_count * each_output + 3 * settings.most_slews)

    def summary(self, sample: Sample) -> Iterator[str]:
        if (controller := self._controller) is not None:
            yield from at_each_point(sample, lambda part: sampling(part, controller))
        if len(sample["status"]) > 1:
            yield from at_each_point(sample, spread_of_operations)
            yield from at_each_point(sample, lambda part: spread_of_motion(part, self.propagate))
        else:
            yield from operations(sample, self.propagate)
            yield from motion(sample, self.propagate)
        yield from self._drag(sample)
        if self._may_swing:
            yield from free_booms(sample)
        if "averaged_fraction" in sample:
            yield from methods(sample)
        if self.propagate.check_windows:
            momentum, energy = sample["check_momentum_error"], sample["check_energy_error"]
            one = momentum.shape[1] == 1
            worst = [np.fmax.reduce(each, None) for each in (momentum, energy)]
            windows = "window rerun directly differs" if one else "windows rerun directly differ"
            yield (
                f"{momentum.shape[1]} {windows} by at most "
                f"{worst[0]:.2g} in momentum and {worst[1]:.2g} in energy (relative)."
            )
        yield from errors(sample, self.propagate)

    def _drag(self, sample: Sample) -> Iterator[str]:
        if takes_own_drag(self.orbit, self.atmosphere) and "ballistic_coefficient_kg_m2" in sample:
            own = sample["ballistic_coefficient_kg_m2"]
            size = f"{own[0]:.3g} kg/m2"
            if np.ptp(own):
                size = f"{sample.draws.median(own)} kg/m2 (median)"
            yield (
                f"The orbit decays with a ballistic coefficient of {size}, "
                "from the mass and the surface."
            )

    def failure_summary(self, status: int, sample: Sample) -> Iterator[str]:
        if status == Status.OUT_OF_FUEL:
            yield from at_each_point(sample, ran_dry)
        if status == Status.REENTERED:
            yield from self._reentered(sample)
        if status != Status.OUT_OF_RANGE and sample.is_whole_run and len(sample["status"]) == 1:
            yield from operations(sample, self.propagate)

    def _reentered(self, sample: Sample) -> Iterator[str]:
        yield from self._drag(sample)
        ends = sample["end_time_s"]
        if not ends.any():
            yield "The orbit had re-entered before the start."
        elif len(ends) > 1:
            yield from at_each_point(sample, _reentry)
        else:
            date = ""
            if "epoch" in sample:
                instant = add_seconds(parse_time(str(sample["epoch"])), ends[0].round())
                date = f", at {format_time(instant)[:19]} UTC"
            yield f"Re-entry came after {format_duration(ends[0])}{date}."
            first = last = sample["spin_rate_deg_s"][0, 0]
            for window in sample.windows():
                if len(flown := window["spin_rate_deg_s"][0, window["time_s"] <= ends[0]]):
                    last = flown[-1]
            yield f"Until then, the spin rate went from {first:.5g} to {last:.5g} deg/s."


def _reentry(sample: Sample) -> Iterator[str]:
    spread = spread_of_durations(sample["end_time_s"], sample.draws)
    yield f"Among the cases that re-entered, the time to re-entry {spread}."
