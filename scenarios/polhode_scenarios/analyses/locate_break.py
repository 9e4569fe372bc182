"""`analysis = "locate-break"`: from the observations to the break, or trials of that."""

from collections.abc import Iterator
from typing import Self

import numpy as np
from pydantic import model_validator

from polhode.anomalies.locate import BreakLocation, locate
from polhode.anomalies.posterior import block_cases
from polhode.anomalies.prediction import candidates, segment_spans
from polhode.anomalies.search import OBSERVATIONS, BreakSearch
from polhode.anomalies.trials import BreakTrials, SimulatedBreak, run_trials
from polhode.core.errors import InputError
from polhode.core.model import case_count
from polhode.core.status import Status
from polhode.core.warn import warn_once
from polhode.spacecraft import Spacecraft
from polhode_scenarios.analyses.base import Job, Sample, Scenario
from polhode_scenarios.analyses.equilibrium import settled_state
from polhode_scenarios.analyses.unused import massless_keys

_NO_FIT = (
    "No single break fits: the best leaves a residual of %.1f sigma, and max_misfit_sigma is %g. "
    "Several booms may be damaged, or the axis may be biased (give spin_axis_before), or the "
    "spacecraft may differ from its description (see locate_break.uncertain)."
)
_UNRESOLVED = 0.85  # an interval that takes in this much of a segment says nothing within it
_BANDS = 6
_RINGING_CASES = 16
_POOR_FIT_SIGMA = 3.5
_CONFIDENT = 0.99  # below this probability, the other explanations are listed


class LocateBreakSettings(BreakSearch):
    """The observations from which a break is located, or how to simulate them."""

    simulate: SimulatedBreak | None = None
    """Simulate each case's observations from a break, and compare the answer with it."""

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if self.simulate is None:
            self.check_observed()
            return self
        self.simulate.check_observable(self)
        for key in (*OBSERVATIONS, "spin_axis_before"):
            if getattr(self, key) is not None:
                raise InputError("cannot be given beside simulate, which makes it", key)
        return self

    @property
    def search(self) -> BreakSearch:
        return BreakSearch(**{name: getattr(self, name) for name in BreakSearch.model_fields})


class LocateBreakScenario(Scenario):
    """Which boom broke, where, how sure that is, and what the mass properties are now."""

    spacecraft: Spacecraft
    """As it was before the event. Needs booms, and `body` or `fuel_table`."""
    locate_break: LocateBreakSettings
    """The observations."""

    headline = ("break_m", "error_m", "coning_deg")

    @model_validator(mode="after")
    def _check_booms(self) -> Self:
        try:
            candidates(self.spacecraft, self.locate_break)
        except InputError as error:
            raise _in_scenario(error) from None
        return self

    def compute(self, job: Job) -> BreakLocation | BreakTrials:
        search, truth = self.locate_break.search, self.locate_break.simulate
        if truth is None:
            cases = case_count(self.spacecraft, search)
            try:
                result = locate(self.spacecraft, search, cases or 1)
            except InputError as error:
                own = error.key.startswith("telemetry")
                raise (error.under("locate_break") if own else error) from None
            if cases is None and result.status[0] == Status.NO_FIT:
                warn_once(_NO_FIT % (result.misfit_sigma[0], search.max_misfit_sigma))
            return result if cases else result.case(0)
        try:
            return run_trials(
                self.spacecraft, search, truth, job.cases, job.seed, keep_grid=job.full
            )
        except InputError as error:
            raise _in_scenario(error, "locate_break.simulate") from None

    def chunk_cases(self) -> int:
        truth = self.locate_break.simulate
        if truth is not None and truth.gyro_noise_deg_s is not None:
            return _RINGING_CASES
        return block_cases(self.spacecraft, self.locate_break)

    def bytes_per_case(self, full: bool) -> float:
        booms = len(self.spacecraft.booms)
        segments = max(map(len, self.spacecraft.boom_designs.values()))
        with_grid = full or self.locate_break.simulate is None
        grid = 64 * booms * segments if with_grid else 0
        return 8 * (32 + 10 * booms + grid)

    def simulates_noise(self) -> bool:
        return self.locate_break.simulate is not None

    def unused_keys(self) -> tuple[str, ...]:
        return massless_keys(self.spacecraft)

    def summary(self, sample: Sample) -> Iterator[str]:
        if len(sample["boom"]) == 1:
            yield from self._estimate_lines(sample)
        elif self.locate_break.simulate is not None:
            yield from _trial_table(sample)
            yield from _variance_lines(sample)
        else:
            booms = sample["boom"]
            shares = (
                f"{name} in {100 * np.mean(booms == name):.1f} %" for name in np.unique(booms)
            )
            yield f"The boom named is {', '.join(shares)} of the cases."

    def _estimate_lines(self, sample: Sample) -> Iterator[str]:
        boom, names = str(sample["boom"][0]), list(self.spacecraft.booms)
        chances = dict(zip(names, sample["boom_probability"][0], strict=True))
        chances["none"] = sample["no_break_probability"][0]
        if chances[boom] < _CONFIDENT:
            ranked = sorted(chances, key=lambda name: -chances[name])
            listed = ", ".join(f"{n} {chances[n]:.3f}" for n in ranked if chances[n] >= 5e-4)
            yield f"The data leave open which boom broke, if any: {listed}. The best estimate:"
        if boom in names:
            (low, high), index = sample["break_interval_m"][0], names.index(boom)
            digits = int(np.clip(2 - np.floor(np.log10(high - low)), 2, 9))
            yield (
                f"Boom {boom} broke (probability {chances[boom]:.4f}), "
                f"{sample['break_m'][0]:.{digits}f} m from its root; "
                f"the 95 % interval is {low:.{digits}f} to {high:.{digits}f} m."
            )
            for start, end in segment_spans(self.spacecraft, 1)[0, index]:
                if min(high, end) - max(low, start) > _UNRESOLVED * (end - start):
                    segment = f"the segment from {start:g} to {end:g} m"
                    yield f"The data cannot place it within {segment}."
            yield from _variance_lines(sample)
            if "narrowing" in sample:
                yield f"The CM shift narrows the interval by {100 * sample['narrowing'][0]:z.0f} %."
        else:
            yield f"No boom broke (probability {chances[boom]:.4f})."
        if sample["misfit_sigma"][0] > _POOR_FIT_SIGMA:
            yield "The fit is poor: suspect a bias, a second break or the spacecraft's description."
        if "true_boom" in sample:
            yield f"Simulated: {sample['true_boom'][0]} at {sample['true_break_m'][0]:.3f} m."
        yield f"  residual            {sample['misfit_sigma'][0]:.2f} sigma"
        yield f"  coning              {sample['coning_deg'][0]:.4f} deg"
        yield from settled_state(sample)


def _in_scenario(error: InputError, table: str = "locate_break") -> InputError:
    return error if error.key.startswith("spacecraft") else error.under(table)


def _variance_lines(sample: Sample) -> Iterator[str]:
    prefix, located = "variance_share_", np.isfinite(sample["break_m"])
    if "limited_by" in sample and located.any():
        shares = {
            name.removeprefix(prefix): sample[name][located].mean()
            for name in sample
            if name.startswith(prefix)
        }
        ranked = sorted(shares, key=lambda name: -shares[name])
        listed = ", ".join(f"{n} {100 * shares[n]:.0f} %" for n in ranked if shares[n] >= 0.005)
        yield f"The width is limited by {ranked[0]}. Shares of the variance: {listed}."


def _trial_table(sample: Sample) -> Iterator[str]:
    place, covered, error = sample["true_break_m"], sample["covered"], sample["error_m"]
    yield (
        f"Of {len(place):,} simulated breaks, the right boom is named in "
        f"{100 * sample['right_boom'].mean():.2f} % and the 95 % interval covers "
        f"{100 * covered.mean():.2f} %."
    )
    width = np.diff(sample["break_interval_m"])[:, 0]
    if "frequency_ratio" in sample and np.isfinite(width).any():
        yield f"With the ringing, the median interval is {np.nanmedian(width):.3f} m."
    edges = np.linspace(place.min(), place.max(), _BANDS + 1)
    band = np.digitize(place, edges[1:-1])
    yield "  break at (m)      cases   covered   rms error (m)   median interval (m)"
    for index in np.unique(band[np.isfinite(error)]):
        inside = band == index
        rms = np.sqrt(np.nanmean(error[inside] ** 2))
        yield (
            f"  {edges[index]:5.1f} to {edges[index + 1]:5.1f} {inside.sum():8,} "
            f"{100 * covered[inside].mean():7.1f} % {rms:15.3f} "
            f"{np.nanmedian(width[inside]):21.3f}"
        )
