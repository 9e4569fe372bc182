"""Several arcs: the trend of the centre of mass through them, and what their coning implies."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from polhode.core.errors import InputError
from polhode.core.geometry import dot, symmetric, toward, unit
from polhode.core.quantity import Floats, floats
from polhode.core.status import Status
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


def mean_of_last(solution: "ArcSolution", count: float) -> tuple[Floats, Floats]:
    """The mean of the history's estimates over the last `count` measurements, and its covariance.

    The covariance between two sequential estimates is that of the later one.
    """
    chosen = solution.count > solution.count[-1] - count
    points = np.count_nonzero(chosen)
    shares = (2 * np.arange(points) + 1) / points**2
    covariance = np.tensordot(shares, solution.covariance_m2[chosen], 1)
    return floats(solution.cm_m[chosen].mean(axis=0)), covariance


def trend(time_s: Floats, values: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """How much a weighted line through the vectors changes from the first time to the last.

    Returns the change and its covariance. Rows with NaN are left out. A component with no variance
    was not solved for, and gives 0 +- 0.
    """
    known = np.isfinite(values).all(axis=1)
    if np.count_nonzero(known) < 2:
        return np.full(3, np.nan), np.full((3, 3), np.nan)
    solved = np.flatnonzero((np.einsum("nii->ni", covariance[known]) > 0).all(axis=0))
    within: Any = np.ix_(solved, solved)
    weight = np.linalg.inv(covariance[known][:, *within])
    place = time_s[known] / np.ptp(time_s[np.isfinite(time_s)])
    design = np.kron(np.column_stack([np.ones_like(place), place])[:, None], np.eye(len(solved)))
    line_covariance = np.linalg.inv((design.mT @ weight @ design).sum(axis=0))
    offsets = (values[known] - values[known][0])[:, solved, None]
    line = line_covariance @ (design.mT @ weight @ offsets).sum(axis=0)
    change, change_covariance = np.zeros(3), np.zeros((3, 3))
    change[solved] = line[len(solved) :, 0]
    change_covariance[within] = line_covariance[len(solved) :, len(solved) :]
    return change, symmetric(change_covariance)


def move_fuel(spacecraft: Spacecraft, fuel: DopplerFuel, **measure: Any) -> "FuelAsymmetry":
    """`fuel_asymmetry` for one case. A `moved_kg` that the tanks do not allow is refused."""
    from polhode.mass.asymmetry import fuel_asymmetry

    options: dict[str, Any] = {"booms": fuel.booms, "height_m": fuel.height_m} | measure
    try:
        moved = fuel_asymmetry(spacecraft, fuel.source, fuel.target, **options)
    except InputError as error:
        key = f"doppler.fuel.{error.key}" if error.key in DopplerFuel.model_fields else error.key
        raise InputError(error.problem, key) from None
    if "moved_kg" in measure and np.any(moved.status == Status.OUT_OF_RANGE):
        problem = "the source holds too little fuel, or the target has too little room for it"
        advice = "check the tanks' capacity_kg and fuel_fraction"
        raise InputError(f"{problem}; {advice}", "doppler.fuel")
    return moved


def coning_outputs(
    spacecraft: Spacecraft, doppler: Doppler, time_s: Floats, simulated: Floats | None
) -> dict[str, Any]:
    """The spin axis's trend in the direction that the fuel would move it, and what it implies."""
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
    change, _ = trend(time_s, timed, np.tile(np.eye(3), (len(axes), 1, 1)))
    coning_deg = np.degrees(dot(change, unit(response)))
    moved_kg, shift_m = np.nan, np.full(3, np.nan)
    if np.isfinite(coning_deg):
        implied = move_fuel(spacecraft, doppler.fuel, axis_change_deg=coning_deg)
        moved_kg, shift_m = float(implied.moved_kg), implied.cm_m - probe.cm_m[0]
    return {
        "arc_spin_axis": axes,
        "coning_change_deg": coning_deg,
        "coning_fuel_kg": moved_kg,
        "coning_cm_shift_m": shift_m,
    }
