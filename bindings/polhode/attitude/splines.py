"""The splines of a tabulated surface."""

from collections.abc import Iterable
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from polhode.attitude.effectors import MOST_SPLINES, Effectors
from polhode.attitude.perturbed import MISREADING
from polhode.attitude.settings import Propagation
from polhode.core.errors import InputError
from polhode.core.quantity import Floats, per_case
from polhode.shape.tables import one_blas_thread
from polhode.shape.torques import (
    SharedTables,
    damping_splines,
    groups,
    shapes,
    torque_spline,
    weights,
    with_errors,
)
from polhode.spacecraft.surface import Surface
from polhode_engine.attitude import layout
from polhode_engine.shape.cube import TERMS

_ROWS = {
    "air": (layout.AIR_SPLINE, layout.AIR_RESPONSE),
    "sun": (layout.LIGHT_SPLINE, layout.LIGHT_RESPONSE),
}
RATE_OVER_AIRSPEED = 0.01  # rad/m at most, which bounds the damping as an area moment


def _tables(surface: Surface, medium: str, cases: int, damped: bool) -> Iterable[SharedTables]:
    if surface.is_tabulated:
        factors = weights(surface, medium, cases)
        return [(members, make, factors) for members, make in shapes(surface, cases, damped)]
    from polhode.shape.panels import panel_tables

    return panel_tables(surface, medium, cases, damped and medium == "air")


def _counts(settings: Propagation, effectors: Effectors) -> dict[str, int]:
    """How many splines a case reads in each medium."""
    air = 4 if effectors.need_surface("damping") else 1
    return {medium: air if medium == "air" else 1 for medium in settings.surface_media}


def pack_splines(
    surface: Surface,
    settings: Propagation,
    effectors: Effectors,
    constants: Floats,
    copied: NDArray[np.bool_],
) -> None:
    """Give the effectors a spline for each distinct case and medium, and `constants` its place.

    Those of a `copied` case are followed by a set with errors for each `MISREADING` copy.
    """
    cases, wanted, damped = len(constants), [], effectors.need_surface("damping")
    counts = _counts(settings, effectors)
    cm = np.nan_to_num(constants[:, layout.CENTRE : layout.CENTRE + 3])
    axes = np.nan_to_num(constants[:, layout.AXES : layout.AXES + 9])
    for medium in settings.surface_media:
        given_ratio = surface.speed_ratio if medium == "air" else None
        ratio = per_case(0.0 if given_ratio is None else given_ratio, cases)
        for members, make, factors in _tables(surface, medium, cases, damped):
            inputs = np.column_stack([ratio, factors.reshape(cases, -1), cm, axes])[members]
            for alike in (members[each] for each in groups(inputs)):
                wanted.append((alike, medium, make, ratio[alike[0]] or None, factors[alike[0]]))
    earlier = effectors.splines  # those of earlier legs stay, for their outputs
    first = 0 if earlier is None else len(earlier) // TERMS
    sets = [1 + len(MISREADING) * bool(copied[alike].any()) for alike, *_ in wanted]
    sizes = [each * counts[medium] for each, (_, medium, *_) in zip(sets, wanted, strict=True)]
    *numbers, total = accumulate(sizes, initial=first)
    if total > MOST_SPLINES:
        problem = (
            f"would need {total:,} tables of torque at once; run fewer cases, or a sweep. "
            "A surface of flat parts needs none with shadowing = false and tabulate_panels = false"
        )
        raise InputError(problem, "spacecraft.surface")
    splines = np.empty((total, TERMS, 4), np.float32)
    if earlier is not None:
        splines[:first] = earlier.reshape(first, TERMS, 4)
    latest = None
    for number, size, request in zip(numbers, sizes, wanted, strict=True):
        alike, medium, make, speed_ratio, own = request
        if make is not latest:  # one at a time, since tables are far larger than splines
            latest, shape = make, make()
        case, (place, response) = alike[0], _ROWS[medium]
        of_case = own, cm[case], axes[case].reshape(3, 3)
        with one_blas_thread():
            splines[number] = torque_spline(shape.splines(speed_ratio), *of_case)
        greatest = np.abs(splines[number].T.copy()).max(axis=1)[:3]
        constants[alike, place] = number * TERMS
        if medium == "sun" or effectors.need_surface("force"):  # damping alone loosens no tolerance
            turning = np.nan_to_num(greatest * constants[alike, layout.INVERSE_SHELL :][:, :3])
            constants[alike, response] = turning.max(axis=1)
        if medium == "air":
            area_moment = greatest.sum()
            if damped:
                with one_blas_thread():
                    derivative = damping_splines(shape.damping_splines(speed_ratio), *of_case)
                splines[number + 1 : number + 4] = derivative
                area_moment += RATE_OVER_AIRSPEED * np.abs(derivative).max()
            gain = constants[alike, layout.AIR_GAIN]
            constants[alike, layout.PANELS + layout.AREA_MOMENT] = area_moment * gain
        if copied[alike].any():
            right, wrong = np.split(splines[number : number + size], [counts[medium]])
            with one_blas_thread():
                np.concatenate(with_errors(right, shape, *of_case), out=wrong)
    effectors.splines = splines.reshape(-1, 4)


def misread(settings: Propagation, effectors: Effectors, constants: Floats) -> None:
    """Turn the `MISREADING` copies among these new rows from their cases' splines to their own."""
    if effectors.tabulated:
        for later, number in enumerate(MISREADING, 1):
            rows = constants[:, layout.COPY_NUMBER] == number
            for medium, count in _counts(settings, effectors).items():
                constants[rows, _ROWS[medium][0]] += later * count * TERMS


def release_splines(
    settings: Propagation, effectors: Effectors, constants: list[Floats], in_use: Floats
) -> None:
    """Keep only the splines of the constants `in_use`, and give all `constants` the new places."""
    assert effectors.splines is not None
    places = {_ROWS[medium][0]: count for medium, count in _counts(settings, effectors).items()}
    numbers = [in_use[:, [row]] // TERMS + np.arange(count) for row, count in places.items()]
    kept = np.unique(np.hstack(numbers)).astype(int)
    if 2 * len(kept) > len(effectors.splines) // TERMS:  # not worth the copy
        return
    effectors.splines = effectors.splines.reshape(-1, TERMS, 4)[kept].reshape(-1, 4)
    for rows in constants:
        rows[:, [*places]] = TERMS * np.searchsorted(kept, rows[:, [*places]] // TERMS)
