"""`analysis = "equilibrium"`: where the booms, the centre of mass and the spin axis settle."""

from collections.abc import Iterator

import numpy as np
from pydantic import Field

from polhode.core.status import Status
from polhode.core.warn import warn_once
from polhode.mass.checks import UNSTABLE
from polhode.mass.equilibrium import Equilibrium, EquilibriumSettings, equilibrium
from polhode.mass.results import TOPPLED_DEG
from polhode.spacecraft import Spacecraft
from polhode.statistics.spread import LEAST_ANGLE_DEG, spread_in_words, varies
from polhode_scenarios.analyses.base import Job, Sample, Scenario, at_each_point
from polhode_scenarios.analyses.unused import massless_keys


class EquilibriumScenario(Scenario):
    """The mass properties of a spacecraft whose wire booms have come to rest."""

    spacecraft: Spacecraft
    """Needs `body` or `fuel_table`."""
    equilibrium: EquilibriumSettings = Field(default_factory=EquilibriumSettings)
    """How to solve, and the spin before any break or deployment."""

    headline = ("coning_deg", "mass_kg", "cm_m", "spin_rate_deg_s")

    def compute(self, job: Job) -> Equilibrium:
        result = equilibrium(self.spacecraft, **dict(self.equilibrium))
        if not result.status.ndim and result.status == Status.UNSTABLE:
            warn_once(UNSTABLE)
        return result

    def chunk_cases(self) -> int:
        if self.equilibrium.method == "plain":
            return 4096
        return 32768 if len(self.spacecraft.booms) <= 8 else 4096

    def bytes_per_case(self, full: bool) -> float:
        return 8 * (19 + 9 * len(self.spacecraft.booms))

    def unused_keys(self) -> tuple[str, ...]:
        return massless_keys(self.spacecraft)

    def summary(self, sample: Sample) -> Iterator[str]:
        coning = sample["coning_deg"]
        if len(coning) > 1:
            yield from at_each_point(sample, _spread)
            return
        if coning[0] > TOPPLED_DEG:
            yield "The spacecraft topples toward a flat spin."
        yield f"The spin axis settles {coning[0]:.4f} deg from the nominal axis."
        yield from settled_state(sample)
        for name, length, mass in zip(
            self.spacecraft.booms,
            sample["boom_length_m"][0],
            sample["boom_mass_kg"][0],
            strict=True,
        ):
            yield f"  boom {name:<14} {length:.3f} m, {mass:.4f} kg"


def _spread(sample: Sample) -> Iterator[str]:
    """The coning of many cases; but first the spin rate, if the coning does not vary."""
    coning, draws = sample["coning_deg"], sample.draws
    if not varies(coning, LEAST_ANGLE_DEG) and "spin_rate_deg_s" in sample:
        yield f"The spin rate {spread_in_words(sample['spin_rate_deg_s'], draws, 'deg/s')}."
    yield f"The coning {spread_in_words(coning, draws, 'deg')}."


def settled_state(sample: Sample) -> Iterator[str]:
    """The mass properties of a single case, a line each."""

    def listed(values: np.ndarray, form: str) -> str:
        return ", ".join(format(value, f"z{form}") for value in values)

    moments = np.linalg.eigvalsh(sample["inertia_kg_m2"][0])
    yield f"  spin axis           {listed(sample['spin_axis'][0], '.6f')}"
    yield f"  mass                {sample['mass_kg'][0]:.3f} kg"
    yield f"  centre of mass      {listed(sample['cm_m'][0], '.5f')} m"
    yield f"  principal moments   {listed(moments, '.6g')} kg m2"
    if "spin_rate_deg_s" in sample:
        yield f"  spin rate           {sample['spin_rate_deg_s'][0]:.4f} deg/s"
