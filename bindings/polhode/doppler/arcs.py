"""Several arcs: the trend of the centre of mass through them, and what their coning implies."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from polhode.core.errors import InputError
from polhode.core.geometry import dot, toward, unit
from polhode.core.quantity import Floats, floats
from polhode.doppler.settings import Doppler, DopplerFuel
from polhode.spacecraft import Spacecraft
from polhode.time.instants import Instant, Instants, parse_time, seconds_since

if TYPE_CHECKING:
    from polhode.doppler.filter import ArcSolution
    from polhode.mass.asymmetry import FuelAsymmetry

_PROBE_KG = 1e-3


def simulated_spans(doppler: Doppler) -> list[tuple[Instant, float]]:
    """The start of each arc, and its length in seconds."""
    if doppler.arcs:
        ends = [(parse_time(arc.start), parse_time(arc.stop)) for arc in doppler.arcs]
        return [(start, float(seconds_since(start, stop))) for start, stop in ends]
    simulation = doppler.simulation
    assert simulation and simulation.start is not None and simulation.duration_s is not None
    return [(parse_time(simulation.start), floats(simulation.duration_s).max())]


def split_into_arcs(
    doppler: Doppler, time: Instants
) -> Iterator[tuple[int, NDArray[np.bool_] | None]]:
    """Each arc that has measurements, and which they are; None stands for all of them."""
    if not doppler.arcs:
        yield 0, None
        return
    edges = Instant([parse_time(end) for arc in doppler.arcs for end in (arc.start, arc.stop)])
    place = np.searchsorted(edges, time, "right")
    for inside in np.unique(place[place % 2 == 1]).tolist():
        yield inside // 2, place == inside


def mean_of_last(solution: "ArcSolution", count: float) -> Floats:
    """The mean estimate over the last `count` measurements, as the history samples it."""
    return floats(solution.cm_m[solution.count > solution.count[-1] - count].mean(axis=0))


def trend(time_s: Floats, values: Floats, sigma: Floats) -> tuple[Floats, Floats]:
    """How much a weighted line through each column changes from the first time to the last.

    Rows with NaN are left out. A column with no uncertainty was not solved for, and gives 0 +- 0.
    """
    known = np.isfinite(values).all(axis=1)
    if np.count_nonzero(known) < 2:
        return np.full(3, np.nan), np.full(3, np.nan)
    solved = (sigma[known] > 0).all(axis=0)
    weight = np.where(solved, sigma[known], 1.0) ** -2.0
    place = (time_s[known] / np.ptp(time_s[np.isfinite(time_s)]))[:, None]
    place = place - np.average(place + 0 * weight, axis=0, weights=weight)
    leverage = (weight * place**2).sum(axis=0)
    change = (weight * place * (values[known] - values[known][0])).sum(axis=0) / leverage
    return change * solved, leverage**-0.5 * solved


def move_fuel(spacecraft: Spacecraft, fuel: DopplerFuel, **measure: Any) -> "FuelAsymmetry":
    """`fuel_asymmetry` for one case, with its errors under this table's keys."""
    from polhode.mass.asymmetry import fuel_asymmetry

    try:
        return fuel_asymmetry(
            spacecraft,
            fuel.source,
            fuel.target,
            booms=fuel.booms,
            height_m=fuel.height_m,
            **measure,
        )
    except InputError as error:
        ours = error.key in DopplerFuel.model_fields
        raise InputError(error.problem, "doppler.fuel." * ours + error.key) from None


def coning_outputs(
    spacecraft: Spacecraft, doppler: Doppler, time_s: Floats, simulated: Floats | None
) -> dict[str, Any]:
    """The trend of the spin axis along the way that the fuel would move it, and what it implies."""
    assert doppler.fuel
    given: Sequence[Any] = [arc.spin_axis for arc in doppler.arcs]
    axes = np.full((len(given), 3), np.nan) if simulated is None else simulated.copy()
    for number, axis in enumerate(given):
        if axis is not None:
            axes[number] = toward(unit(axis), floats(spacecraft.nominal_axis))
    probe = move_fuel(spacecraft, doppler.fuel, moved_kg=[0.0, _PROBE_KG])
    response = probe.spin_axis[1] - probe.spin_axis[0]
    if np.linalg.norm(response) < 1e-13:
        problem = "fuel moved level with the centre of mass causes no coning; give its height"
        raise InputError(problem, "doppler.fuel.height_m")
    timed = np.where(np.isfinite(time_s)[:, None], axes, np.nan)
    coning_deg = np.degrees(dot(trend(time_s, timed, np.ones_like(axes))[0], unit(response)))
    moved_kg, shift_m = np.nan, np.full(3, np.nan)
    if np.isfinite(coning_deg):
        implied = move_fuel(spacecraft, doppler.fuel, coning_deg=coning_deg)
        moved_kg, shift_m = float(implied.moved_kg), implied.cm_m - probe.cm_m[0]
    return {
        "arc_spin_axis": axes,
        "coning_change_deg": coning_deg,
        "coning_fuel_kg": moved_kg,
        "coning_cm_shift_m": shift_m,
    }
