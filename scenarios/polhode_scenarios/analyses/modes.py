"""`analysis = "modes"`: how a spacecraft with hinged booms rings about its equilibrium."""

from collections.abc import Iterator

import numpy as np

from polhode.booms.modes import Modes, ModesSettings, modes
from polhode.core.display import aligned
from polhode.core.units import time_unit
from polhode.mass.results import TOPPLED_DEG
from polhode.spacecraft import Spacecraft
from polhode_scenarios.analyses.base import Job, Sample, Scenario
from polhode_scenarios.analyses.equilibrium import settled_state
from polhode_scenarios.analyses.unused import idle_keys


class ModesScenario(Scenario):
    """The small oscillations of a spacecraft about its equilibrium, and its margin of stability."""

    spacecraft: Spacecraft
    """Needs `body` or `fuel_table`."""
    modes: ModesSettings
    """The spin."""

    headline = ("coning_deg", "stability_margin", "nutation_time_constant_s", "nutation_period_s")

    def compute(self, job: Job) -> Modes:
        return modes(self.spacecraft, spin_rate_deg_s=self.modes.spin_rate_deg_s)

    def chunk_cases(self) -> int:
        size = 4 * len(self.spacecraft.booms) + 2
        return 8 * min(max(3_000_000 // size**3, 1), 512)

    def bytes_per_case(self, full: bool) -> float:
        booms = len(self.spacecraft.booms)
        return 8 * ((2 * booms + 1) * (14 + 4 * booms) + 3 * booms + 23)

    def unused_keys(self) -> tuple[str, ...]:
        outside = (f"spacecraft.{part}" for part in ("surface", "magnetics", "antennas_m"))
        return (*outside, *idle_keys(self.spacecraft, free_booms=True))

    def summary(self, sample: Sample) -> Iterator[str]:
        margin = sample["stability_margin_kg_m2"]
        if len(margin) > 1:
            return
        if sample["coning_deg"][0] > TOPPLED_DEG:
            yield "The spacecraft topples, and these are the modes of its flat spin."
        else:
            share = f"{100 * sample['stability_margin'][0]:.3g} % of the spin inertia"
            yield f"The margin of stability is {margin[0]:.4g} kg m2, or {share}."
        columns = ("mode_name", "frequency_ratio", "period_s", "space_period_s", "decay_time_s")
        rows = [["mode", "over the spin", "period", "in space", "decay time"]]
        for name, ratio, *times in zip(*(sample[column][0] for column in columns), strict=True):
            if name:
                rows.append(
                    [name, f"{ratio:.5f}" if ratio else "overdamped", *map(_duration, times)]
                )
        yield from aligned(rows)
        yield f"The spin axis settles {sample['coning_deg'][0]:.4f} deg from the nominal axis."
        yield from settled_state(sample)


def _duration(seconds: float) -> str:
    if not np.isfinite(seconds):
        return "-"
    unit, size = time_unit(seconds)
    return f"{seconds / size:.4g} {unit}"
