"""The observations of a search side by side, and their prediction for a given break."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polhode.anomalies.lines import ObservedLines
from polhode.anomalies.prediction import cut
from polhode.anomalies.search import BreakSearch, observation, transverse
from polhode.anomalies.uncertainty import deviate_count, drawn
from polhode.booms.oscillations import frequency_ratios
from polhode.core.geometry import toward, unit
from polhode.core.quantity import Floats, floats, per_case
from polhode.estimation.ringing import Lines
from polhode.mass.packing import pack
from polhode.mass.solver import solve
from polhode.mass.spin_rate import spin_rate_ratio
from polhode.spacecraft import Spacecraft


@dataclass(frozen=True)
class ObservationModel:
    """For a block of cases. Observations are whitened, so that each has a noise of 1."""

    spacecraft: Spacecraft
    search: BreakSearch
    reference: Floats
    """`[case, xyz]`: the axis before the event. Other axes count by their components across it."""
    status: NDArray[np.int8]
    """Not 0 if the spacecraft had no stable equilibrium before."""
    sources: list[str]
    """The kind of observation in each column. With ringing, the last columns are the modes."""
    observed: Floats
    whitening: Floats
    """`[case, column, column]`, without the modes."""
    lines: ObservedLines | None = None
    ringing_rate_deg_s: Floats | None = None

    def predicted(
        self, case: NDArray[np.intp], boom: NDArray[np.intp], break_m: Floats, deviates: Floats
    ) -> Floats:
        """`[cell, variant, column]`, from `[cell, variant]` breaks with their `drawn` deviates."""
        search, variants = self.search, break_m.shape[1]
        each = np.repeat(case, variants)
        sampled = drawn(
            self.spacecraft.select(each),
            search.uncertain.select(each),
            deviates.reshape(-1, deviate_count(self.spacecraft)),
        )
        before = pack(sampled, len(each))
        after = cut(before, np.repeat(boom, variants), break_m.ravel())
        wanted = ["cm_m"]
        if search.spin_rate_change_deg_s is not None:
            wanted += ["mass_kg", "inertia_kg_m2", "boom_moments"]
        new, reference = solve(after, *wanted), self.reference[each]
        compared = search.spin_axis_before is not None or search.cm_shift_m is not None
        old = solve(before, "cm_m") if compared else {}

        def tilt(state: dict[str, Floats]) -> Floats:
            return transverse(toward(state["spin_axis"], reference), reference)

        parts = []
        if search.spin_axis is not None:
            parts.append(tilt(new) - (0.0 if search.spin_axis_before is None else tilt(old)))
        if search.cm_shift_m is not None:
            parts.append(new["cm_m"] - old["cm_m"])
        if search.spin_rate_change_deg_s is not None:
            rate = per_case(np.asarray(search.spin_rate_deg_s, float), len(self.status), ())[each]
            parts.append((rate * (spin_rate_ratio(before, new) - 1))[:, None])
        if self.lines is not None:
            parts.append(tilt(new))
        values = np.concatenate(parts, axis=1).reshape(len(case), variants, -1)
        values = values @ self.whitening[case].mT
        if self.ringing_rate_deg_s is None:
            return floats(values)
        ratios = frequency_ratios(sampled, after, self.ringing_rate_deg_s[each])
        return np.concatenate([values, ratios.reshape(len(case), variants, -1)], axis=2)


def observation_model(
    spacecraft: Spacecraft, search: BreakSearch, cases: int, ringing: Sequence[Lines] | None
) -> ObservationModel:
    """Whatever the search has observed."""
    whole = solve(pack(spacecraft, cases))
    reference = unit(np.nan_to_num(whole["spin_axis"], nan=1.0))
    vector, noise = observation(search, reference, cases)
    parts: dict[str, tuple[Floats, Floats]] = {}
    if search.spin_axis is not None:
        parts["spin_axis"] = vector[:, :2], noise[:, :2, :2]
    if search.cm_shift_m is not None:
        parts["cm_shift"] = vector[:, 2:], noise[:, 2:, 2:]
    if search.spin_rate_change_deg_s is not None:
        change = per_case(floats(search.spin_rate_change_deg_s), cases, ())
        sigma = per_case(np.asarray(search.spin_rate_change_sigma_deg_s, float), cases, ())
        parts["spin_rate_change"] = change[:, None], sigma[:, None, None] ** 2
    if ringing is not None:
        own_sigma = floats([lines.spin_axis_sigma_deg for lines in ringing])
        mean = BreakSearch(
            spin_axis=floats([lines.spin_axis for lines in ringing]),
            spin_axis_sigma_deg=np.hypot(own_sigma, search.gyro_alignment_sigma_deg),
        )
        parts["gyro_axis"] = observation(mean, reference, cases)

    sources = [name for name, (values, _) in parts.items() for _ in range(values.shape[1])]
    whitening, observed = np.zeros((cases, len(sources), len(sources))), []
    for name, (values, covariance) in parts.items():
        own = slice(first := sources.index(name), first + values.shape[1])
        whitening[:, own, own] = np.linalg.inv(np.linalg.cholesky(covariance))
        observed.append((whitening[:, own, own] @ values[..., None])[..., 0])
    status = whole["status"].astype(np.int8)
    common = spacecraft, search, reference, status, sources, np.concatenate(observed, 1), whitening
    if ringing is None:
        return ObservationModel(*common)
    sources += ["ringing"] * (2 * len(spacecraft.booms) + 1)
    rates = floats([lines.spin_rate_deg_s for lines in ringing])
    return ObservationModel(*common, ObservedLines.of(ringing), rates)
