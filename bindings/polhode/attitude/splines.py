"""The splines of a tabulated surface, and the switches that hand them to the kernels."""

from itertools import accumulate
from typing import Any

import numpy as np

from polhode.attitude.settings import Propagation
from polhode.core.errors import InputError
from polhode.core.quantity import Floats, per_case
from polhode.shape.torques import damping_splines, shapes, torque_spline, weights
from polhode.spacecraft import Spacecraft
from polhode.spacecraft.surface import Surface
from polhode_engine.attitude import layout
from polhode_engine.attitude.torques import TORQUES
from polhode_engine.compiler.jit import switches
from polhode_engine.shape.cube import TERMS, Splines

_ROWS = {
    "air": (layout.AIR_SPLINE, layout.AIR_RESPONSE),
    "sun": (layout.LIGHT_SPLINE, layout.LIGHT_RESPONSE),
}
_MOST_SPLINES = 3000  # 2 GB
RATE_OVER_AIRSPEED = 0.01  # rad/m at most, which bounds the damping as an area moment


def media(settings: Propagation) -> list[str]:
    """Which of "air" and "sun" act on the surface."""
    acting = [TORQUES[name] for name in settings.torques or []]
    return sorted({torque.environment for torque in acting if torque.spacecraft_key == "surface"})


def tabulated_surface(spacecraft: Spacecraft, settings: Propagation) -> Surface | None:
    """The surface, if a torque reads it from tables."""
    surface = spacecraft.surface
    return surface if surface and surface.is_tabulated and media(settings) else None


def torque_switches(names: list[str], splines: Splines | None) -> tuple[Any, ...]:
    """What the kernels take as `torques`."""
    return switches(TORQUES, names) + (() if splines is None else (splines,))


def pack_splines(
    spacecraft: Spacecraft, settings: Propagation, constants: Floats
) -> Splines | None:
    """A spline for each distinct case and medium, whose place goes into its row of `constants`."""
    if (surface := tabulated_surface(spacecraft, settings)) is None:
        return None

    cases, wanted, torques = len(constants), [], settings.torques or []
    damped = "aerodynamic-damping" in torques
    counts = {"air": 4 if damped else 1, "sun": 1}
    cm = np.nan_to_num(constants[:, layout.CENTRE : layout.CENTRE + 3])
    axes = np.nan_to_num(constants[:, layout.AXES : layout.AXES + 9])
    for members, shape in shapes(surface, cases, damped):
        for medium in media(settings):
            given_ratio = surface.speed_ratio if medium == "air" else None
            ratio = per_case(0.0 if given_ratio is None else given_ratio, cases)
            factors = weights(surface, medium, cases)
            inputs = np.column_stack([ratio, factors.reshape(cases, -1), cm, axes])[members]
            labels = np.unique(inputs, axis=0, return_inverse=True)[1].ravel()
            for alike in (members[labels == label] for label in range(labels.max() + 1)):
                wanted.append((alike, medium, shape, ratio[alike[0]] or None, factors[alike[0]]))
    *numbers, total = accumulate((counts[medium] for _, medium, *_ in wanted), initial=0)
    if total > _MOST_SPLINES:
        problem = (
            f"would need {total:,} tables of torque at once; run fewer cases, or a sweep. "
            "Flat parts alone need none with shadowing = false"
        )
        raise InputError(problem, "spacecraft.surface")
    splines = np.empty((total, TERMS, 4), np.float32)
    for number, (alike, medium, shape, speed_ratio, own) in zip(numbers, wanted, strict=True):
        case, (place, response) = alike[0], _ROWS[medium]
        of_case = own, cm[case], axes[case].reshape(3, 3)
        splines[number] = torque_spline(shape.splines(speed_ratio), *of_case)
        greatest = np.abs(splines[number].T.copy()).max(axis=1)[:3]
        constants[alike, place] = number * TERMS
        if medium == "sun" or "aerodynamic" in torques:  # damping alone loosens no tolerance
            turning = np.nan_to_num(greatest * constants[alike, layout.INVERSE_SHELL :][:, :3])
            constants[alike, response] = turning.max(axis=1)
        if medium == "air":
            area_moment = greatest.sum()
            if damped:
                derivative = damping_splines(shape.damping_splines(speed_ratio), *of_case)
                splines[number + 1 : number + 4] = derivative
                area_moment += RATE_OVER_AIRSPEED * np.abs(derivative).max()
            gain = constants[alike, layout.AIR_GAIN]
            constants[alike, layout.PANELS + layout.AREA_MOMENT] = area_moment * gain
    return splines.reshape(-1, 4)
