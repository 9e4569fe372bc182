"""The observations of a search side by side, and their prediction for a given damage."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from polhode.anomalies.damage import RATE_OUTPUTS, Damage, segment_spans
from polhode.anomalies.prior import BreakPrior
from polhode.anomalies.search import BreakSearch, observation, transverse, whitening
from polhode.anomalies.telemetry import Optima
from polhode.core.geometry import toward, unit
from polhode.core.quantity import Floats, floats, per_case
from polhode.mass.packing import Packed, pack
from polhode.mass.solver import solve
from polhode.mass.spin_rate import spin_moment
from polhode.spacecraft import Spacecraft


@dataclass(frozen=True)
class ObservationModel:
    """For a block of cases. Observations are whitened, so that each has a noise of 1.

    The unknowns are the damage and standard-normal deviates. Without telemetry those are the
    prior's own. With it, they span the Gaussian about one of the waveform's `optima`, and that
    optimum's place is one more observation, in the last column.
    """

    prior: BreakPrior
    search: BreakSearch
    optima: Optima | None
    reference: Floats
    """`[case, xyz]`: the axis before the event. Other axes count by their components across it."""
    status: NDArray[np.int8]
    """Not 0 if the spacecraft had no stable equilibrium before."""
    sources: list[str]
    """The kind of observation in each column, the waveform's apart."""
    observed: Floats
    whitening: Floats
    """`[case, column, column]`."""

    @classmethod
    def of(cls, prior: BreakPrior, search: BreakSearch, cases: int, optima: Optima | None) -> Self:
        """Whatever the search has observed."""
        whole = solve(pack(prior.spacecraft, cases))
        reference = unit(np.nan_to_num(whole["spin_axis"], nan=1.0))
        vector, noise = observation(search, reference, cases)
        parts: dict[str, tuple[Floats, Floats]] = {}
        if search.spin_axis is not None:
            parts["spin_axis"] = vector[:, :2], noise[:, :2, :2]
        if search.cm_shift_m is not None:
            parts["cm_shift"] = vector[:, 2:], noise[:, 2:, 2:]
        if search.spin_rate_change_deg_s is not None:
            change = per_case(search.spin_rate_change_deg_s, cases)
            sigma = rate_change_sigma_deg_s(prior.spacecraft, search, cases)
            parts["spin_rate_change"] = change[:, None], sigma[:, None, None] ** 2

        sources = [name for name, (values, _) in parts.items() for _ in range(values.shape[1])]
        weights = np.zeros((cases, len(sources), len(sources)))
        observed = np.zeros((cases, len(sources) + (optima is not None)))
        for name, (values, covariance) in parts.items():
            own = slice(first := sources.index(name), first + values.shape[1])
            weights[:, own, own] = whitening(covariance)
            observed[:, own] = np.matvec(weights[:, own, own], values)
        status = whole["status"].astype(np.int8)
        return cls(prior, search, optima, reference, status, sources, observed, weights)

    @property
    def deviate_count(self) -> int:
        """How many deviates there are."""
        return len(self.prior) if self.optima is None else len(self.optima.groups)

    def prior_deviates(self, cells: NDArray[np.void], place_m: Floats, deviates: Floats) -> Floats:
        """`[cell, variant, z]`, from the places and deviates of each cell's variants."""
        if self.optima is None:
            return deviates
        return self.optima.at(cells["optimum"], place_m, deviates)[..., : len(self.prior)]

    def predicted(self, cells: NDArray[np.void], place_m: Floats, deviates: Floats) -> Floats:
        """`[cell, variant, column]`. It is NaN where there is no stable equilibrium."""
        columns = []
        if self.sources:
            case = np.repeat(cells["case"], place_m.shape[1])
            z = self.prior_deviates(cells, place_m, deviates).reshape(len(case), len(self.prior))
            spacecraft, rate = self.prior.draw(z, case)
            values = self._settled(cells, place_m, pack(spacecraft, len(case)), rate)
            columns.append(values @ self.whitening[cells["case"]].mT)
        if self.optima is not None:
            columns.append(self.optima.offset(cells["optimum"], place_m)[..., None])
        return np.concatenate(columns, axis=2)

    def predicted_at_each(self, cells: NDArray[np.void], place_m: Floats, z: Floats) -> Floats:
        """As `predicted`, for one place in each cell and the same `z[variant]` in all.

        Each spacecraft is drawn once, and cases that share theirs share the equilibria too.
        """
        if not len(z):
            return np.empty((len(cells), 0, len(self.sources)))
        models = len(self.status) if self.prior.varies else 1
        spacecraft, rate = self.prior.draw(
            np.tile(z, (models, 1)), np.repeat(np.arange(models), len(z))
        )
        own = cells if self.prior.varies else cells[cells["case"] == 0]
        rows = (own["case"][:, None] * len(z) + np.arange(len(z))).ravel()
        before = pack(spacecraft, models * len(z)).take(rows)
        places = np.repeat(place_m[: len(own)], len(z), axis=1)
        values = self._settled(own, places, before, None if rate is None else rate[rows])
        values = np.tile(values, (len(cells) // len(own), 1, 1))
        return floats(values @ self.whitening[cells["case"]].mT)

    def _settled(
        self, cells: NDArray[np.void], place_m: Floats, before: Packed, rate: Floats | None
    ) -> Floats:
        case, kind, boom = (np.repeat(cells[k], place_m.shape[1]) for k in ("case", "kind", "boom"))
        search, reference = self.search, self.reference[case]
        damage = Damage(kind, boom, place_m.ravel())
        wanted = ("cm_m",) if search.spin_rate_change_deg_s is None else RATE_OUTPUTS
        new = solve(damage.applied(before), *wanted)
        compared = search.spin_axis_before is not None or search.cm_shift_m is not None
        old = solve(before, "cm_m") if compared else {}

        def tilt(state: dict[str, Floats]) -> Floats:
            return transverse(toward(state["spin_axis"], reference), reference)

        parts = []
        if search.spin_axis is not None:
            parts.append(tilt(new) - (0.0 if search.spin_axis_before is None else tilt(old)))
        if search.cm_shift_m is not None:
            parts.append(new["cm_m"] - old["cm_m"])
        if search.spin_rate_change_deg_s is not None and rate is not None:
            parts.append((rate * (damage.rate_ratio(before, new) - 1))[:, None])
        return np.concatenate(parts, axis=1).reshape(*place_m.shape, -1)


def rate_change_sigma_deg_s(spacecraft: Spacecraft, search: BreakSearch, cases: int) -> Floats:
    """The noise of the change of rate, and what an impulse halfway along a boom would add."""
    lever = segment_spans(spacecraft, cases)[:, :, -1, 1].max(axis=1) / 2
    moment = np.nan_to_num(spin_moment(solve(pack(spacecraft, cases), "inertia_kg_m2")), nan=1.0)
    struck = np.degrees(search.uncertain.assumed_impulse_n_s * lever / moment)
    return floats(np.hypot(np.asarray(search.spin_rate_change_sigma_deg_s, float), struck))
