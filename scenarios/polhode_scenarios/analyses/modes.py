"""`analysis = "modes"`: how a spacecraft with hinged booms rings about its equilibrium."""

from collections.abc import Iterator

import numpy as np

from polhode.booms.modes import Modes, ModesSettings, modes
from polhode.core.display import aligned
from polhode.core.units import format_duration, time_unit
from polhode.mass.results import TOPPLED_DEG
from polhode.spacecraft import Spacecraft
from polhode.statistics.sampling_error import Estimate
from polhode.statistics.spread import LEAST_ANGLE_DEG, spread_in_words, spread_of_durations, varies
from polhode_scenarios.analyses.base import Job, Sample, Scenario, at_each_point
from polhode_scenarios.analyses.equilibrium import settled_state
from polhode_scenarios.analyses.unused import massless_keys

_VISCOSITY, _DECAY = "spacecraft.damper.viscosity_n_m_s", "nutation_time_constant_s"
_MOST_VISCOSITIES = 128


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
        return massless_keys(self.spacecraft, free_booms=True)

    def summary(self, sample: Sample) -> Iterator[str]:
        if len(sample["status"]) > 1:
            yield from _best_viscosity(sample)
            yield from at_each_point(sample, _spread)
            return
        margin = sample["stability_margin_kg_m2"]
        if sample["coning_deg"][0] > TOPPLED_DEG:
            yield "The spacecraft topples, and these are the modes of its flat spin."
        else:
            share = f"{100 * sample['stability_margin'][0]:.3g} % of the spin inertia"
            yield f"The margin of stability is {margin[0]:.4g} kg m2, or {share}."
        columns = ("mode_name", "frequency_ratio", "period_s", "space_period_s", "decay_time_s")
        rows = [["mode", "frequency / spin", "period", "period in space", "decay time"]]
        for name, ratio, *times in zip(*(sample[column][0] for column in columns), strict=True):
            if name:
                cells = [format_duration(each) if np.isfinite(each) else "-" for each in times]
                rows.append([name, f"{ratio:.5f}" if ratio else "overdamped", *cells])
        yield from aligned(rows)
        yield f"The spin axis settles {sample['coning_deg'][0]:.4f} deg from the nominal axis."
        yield from settled_state(sample)


def _best_viscosity(sample: Sample) -> Iterator[str]:
    """Among the values of a grid, or among draws if nothing else is swept."""
    if _VISCOSITY not in sample or _DECAY not in sample or not varies(sample[_VISCOSITY]):
        return
    viscosity, times = sample[_VISCOSITY], np.where(sample[_DECAY] > 0, sample[_DECAY], np.inf)
    levels, counts = np.unique(viscosity, return_counts=True)
    if counts.max() == 1:
        if sum("." in name for name in sample) > 1:  # other keys are swept too
            return
        best, least, how = viscosity[times.argmin()], Estimate(times.min()), ""
    elif len(levels) <= _MOST_VISCOSITIES:
        medians = [sample.draws[viscosity == x].median(times[viscosity == x]) for x in levels]
        index = int(np.argmin([median.value for median in medians]))
        best, least, how = levels[index], medians[index], "median "
    else:
        return
    if np.isfinite(least.value):
        unit, size = time_unit(least.value)
        yield (
            f"The best viscosity swept is {best:.4g} N m s, "
            f"where the nutation's {how}time constant is {least * (1 / size)} {unit}."
        )
        if best in levels[[0, -1]]:
            yield "That is an end of the range, so a better one may lie beyond it."


def _spread(sample: Sample) -> Iterator[str]:
    """A sentence for each main output that varies."""
    outputs = {
        "coning_deg": ("coning", "deg", LEAST_ANGLE_DEG),
        "stability_margin_kg_m2": ("margin of stability", "kg m2", 0.0),
    }
    for name, (text, units, rounding) in outputs.items():
        if name in sample and varies(sample[name], rounding):
            yield f"The {text} {spread_in_words(sample[name], sample.draws, units)}."
    if _DECAY in sample and varies(sample[_DECAY]):
        yield f"The nutation's time constant {spread_of_durations(sample[_DECAY], sample.draws)}."
