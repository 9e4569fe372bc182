"""`analysis = "fit"`: the values of chosen keys that explain telemetry."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from polhode.core.display import aligned
from polhode.core.status import Status
from polhode.core.units import units_of
from polhode.estimation.uncertain import Distribution, Uncertain
from polhode.fitting.result import FAR_BELOW_NOISE, POOR_FIT, SpinFit
from polhode.fitting.settings import Fit
from polhode_scenarios.analyses.base import Job, Sample
from polhode_scenarios.analyses.forecast_summary import (
    by_quantity,
    forecast_summary,
    listed,
    with_sigma,
)
from polhode_scenarios.analyses.propagate import SpinScenario
from polhode_scenarios.analyses.unused import used_uncertain

_STRONG_CORRELATION = 0.95
_MOST_CORRELATIONS = 10  # that a summary lists
_AT_BOUND = {-1: "at its lower bound", 0: "", 1: "at its upper bound"}


class FitScenario(SpinScenario):
    """Fit keys of a propagation to telemetry."""

    fit: Fit
    """The telemetry, and the keys to fit."""
    uncertain: Uncertain = Field(default_factory=dict)
    """The prior of each dotted key. A key that is not in `fit.parameters` is estimated too, under
    this prior."""

    headline: ClassVar[tuple[str, ...]] = ("estimate", "residual_rms_deg_s")

    def compute(self, job: Job) -> SpinFit:
        from polhode.fitting.fit import fit_spin  # loads parts of SciPy

        tables = self.spacecraft, self.propagate, self.fit, self.orbit, self.atmosphere
        return fit_spin(*tables, uncertain=self._prior(), monitor=job.monitor, workers=job.cores)

    def _prior(self) -> dict[str, Distribution]:
        return used_uncertain(self.uncertain, self, super().unused_keys())

    def chunk_cases(self) -> int:
        return 1

    def bytes_per_case(self, full: bool) -> float:
        rows = sum(each.file.stat().st_size for each in self.fit.files) / 20
        search = (self.fit.search_samples or 512) * (1 + len(self.fit.parameters))
        return 8.0 * (30 * rows + 9 * self.propagate.output_count + search)

    def unused_keys(self) -> tuple[str, ...]:
        unused = [key for key, each in self.fit.parameters.items() if not each.factor]
        if self.propagate.rate_deg_s is not None:  # it then only signs an output that a fit lacks
            unused.append("spacecraft.nominal_axis")
        return (*super().unused_keys(), *unused)

    def summary(self, sample: Sample) -> Iterator[str]:
        keys = sample["parameter"].astype(str)
        if len(sample["estimate"]) > 1:
            yield "Fitted: " + ", ".join(f"estimate[{i}] = {key}" for i, key in enumerate(keys))
            return
        how = "following" if sample["phase_followed"] else "without following"
        yield f"Fitted {sample['values_used'][0]:,} measured values, {how} each turn."
        yield from aligned(list(_estimates(keys, sample)))
        if "quaternion" in sample:
            elements = ", ".join(f"{each:.6f}" for each in sample["quaternion"][0])
            yield f"The initial attitude is propagate.quaternion = [{elements}]."
            yield "Its uncertainty about the body axes is that of rotation_deg above."
        yield from _uncertain(sample)
        chi_square = sample["reduced_chi_square"][0]
        yield f"Residuals: {', '.join(_residuals(sample))}, reduced chi-square {chi_square:.3g}."
        if outliers := sample["outliers"][0]:
            yield f"Outliers that were left out: {outliers:,}."
        yield from _cautions(keys, sample)
        yield from forecast_summary(sample)

    def failure_summary(self, status: int, sample: Sample) -> Iterator[str]:
        if status == Status.NOT_CONVERGED:
            yield (
                "The fit did not converge, so it gives no estimate. Narrow the bounds, start from "
                "solution_value, or lower propagate.averaging_tolerance."
            )
        if status != Status.NO_FIT:
            return
        chaotic = sample.get("fitted_past_horizon", np.zeros_like(sample["status"])) == 1
        if chaotic.any():
            yield (
                "The fitted motion turns chaotic before the last fitted sample, so the fit gives "
                "no estimate. Set fit.until_s below predictable_until_s."
            )
        if "explains_nothing" in sample and (sample["explains_nothing"] == 1).any():
            yield "The best values found explain none of the variation in the data."
        if "residual_rms_spin_period_s" in sample and sample["phase_followed"]:
            yield "If the periods are times between sun pulses, name the column sun_period_s."
        if not chaotic.all():
            yield (
                "The best values miss the data grossly, or a bound keeps them from the minimum, "
                "so the fit gives no estimate. Narrow or move the bounds, raise "
                "fit.search_samples and fit.starts, or add what the model lacks. If errors of "
                "this size are expected, give them as the telemetry's sigma."
            )
        if (held := sample["at_bound"].any(axis=0)).any():
            keys = sample["parameter"].astype(str)
            yield f"The search ended at a bound of {listed(keys[held])}."
        if len(chaotic) == 1:
            yield f"Residuals: {', '.join(_residuals(sample))}."


def _estimates(keys: NDArray[np.str_], sample: Sample) -> Iterator[tuple[str, ...]]:
    columns = (sample[name][0] for name in ("estimate", "sigma", "at_bound", "determined"))
    for key, value, sigma, bound, determined in zip(keys, *columns, strict=True):
        estimate, error = with_sigma(value, sigma)
        yield key, estimate, error if determined else "not determined", _AT_BOUND[bound]


def _uncertain(sample: Sample) -> Iterator[str]:
    if "uncertain_key" in sample:
        yield "The sigmas include these uncertain keys, which were estimated too:"
        columns = (sample[f"uncertain_{name}"][0] for name in ("estimate", "sigma", "prior_sigma"))
        rows = zip(sample["uncertain_key"].astype(str), *columns, strict=True)
        yield from aligned([(k, *with_sigma(v, s), f"prior +- {p:.2g}") for k, v, s, p in rows])


def _residuals(sample: Sample) -> Iterator[str]:
    if "residual_rms_deg_s" in sample:
        yield f"{sample['residual_rms_deg_s'][0]:.3g} deg/s rms"
    for name, rms in by_quantity(sample, "residual_rms").items():
        if (unit := units_of(name)) != "deg/s":
            yield f"{rms:.3g} {unit} rms in {name}"


def _averaging_errors(sample: Sample) -> Iterator[str]:
    """The errors of averaging that are not small beside the scatter."""
    errors = by_quantity(sample, "averaging_rms")
    found = {name: error for name, error in errors.items() if units_of(name) != "deg/s"}
    if "averaging_rms_deg_s" in sample:
        found["deg_s"] = sample["averaging_rms_deg_s"][0]
    for name, error in found.items():
        if error <= 0:
            continue
        scatter = max(sample[f"residual_rms_{name}"][0], np.nanmedian(sample[f"noise_{name}"][0]))
        if error > scatter / 2:
            yield f"{error:.2g} {units_of(f'noise_{name}')}"


def _cautions(keys: NDArray[np.str_], sample: Sample) -> Iterator[str]:
    groups, determined = sample["confounded"][0], sample["determined"][0] == 1
    for group in range(1, groups.max() + 1):
        yield (
            f"The data cannot tell apart {listed(keys[groups == group])}: hold one of them fixed."
        )
    if (unobserved := ~determined & (groups == 0)).any():
        yield f"The data hardly narrow the bounds of {listed(keys[unobserved])}."
    correlation = np.triu(sample["correlation"][0], 1) * np.outer(determined, determined)
    pairs = np.argwhere(np.abs(correlation) > _STRONG_CORRELATION)
    if len(pairs) > _MOST_CORRELATIONS:
        yield f"{len(pairs)} pairs of keys are strongly correlated: see correlation."
    else:
        for pair in pairs:
            yield f"{listed(keys[pair])} have a correlation of {correlation[*pair]:+.3f}."
    if (ambiguous := sample["ambiguous"][0] == 1).any():
        members = listed(keys[ambiguous])
        yield f"Another solution fits as well with a different {members}: see solution_value."
    # Residuals far below the stated noise, as of noiseless data, are no cause for alarm.
    if sample["reduced_chi_square"][0] < FAR_BELOW_NOISE:
        yield "The residuals are far below the stated noise. The sigmas follow the stated noise."
    elif sample["sigma_factor"][0] > POOR_FIT:
        yield (
            "The residuals are more than white noise, which widens the sigmas: "
            "the model lacks something, or the search missed the best values."
        )
    if errors := " and ".join(_averaging_errors(sample)):
        yield (
            f"The averaged model is {errors} from the direct one, which may have misled the "
            'search: lower propagate.averaging_tolerance, or set propagate.method = "direct".'
        )
