"""From spacecraft and settings to the rows that the attitude kernels read."""

import numpy as np
from numpy.typing import NDArray

from polhode.attitude.boom_surfaces import pack_booms
from polhode.attitude.effectors import Effectors
from polhode.attitude.settings import Propagation
from polhode.attitude.splines import RATE_OVER_AIRSPEED, pack_splines
from polhode.attitude.start import initial_attitude, initial_rate
from polhode.core import geometry
from polhode.core.geometry import cross
from polhode.core.quantity import Floats, floats, per_case
from polhode.spacecraft import Spacecraft
from polhode.spacecraft.surface import Panel, Surface
from polhode_engine.attitude import layout, progress

_SCALED_BY_DENSITY = [
    *range(layout.SHEAR_ARM, layout.SHEAR_ARM + 3),
    *(layout.SHEAR, layout.REEMISSION, layout.REFLECTION, layout.AREA_MOMENT),
]


def pack_constants(
    spacecraft: Spacecraft,
    settings: Propagation,
    effectors: Effectors,
    density_factor: Floats,
    cm: Floats,
    moments: Floats,
    axes: Floats,
    hinged_state: Floats | None,
    copied: NDArray[np.bool_],
) -> Floats:
    """The rows of `layout`, along these axes and about this centre of mass; and the splines.

    `hinged_state` has the rows of `progress` if the booms may swing, for their lengths now.
    The `copied` rows also get the splines that their perturbed copies read.
    """
    surface = spacecraft.surface if settings.surface_media else None
    tabulated = surface if effectors.tabulated else None
    panels = surface.all_panels() if surface and not tabulated else []
    panel_end = layout.PANELS + layout.PANEL_ROWS * (1 if tabulated else len(panels))

    constants = np.zeros((len(axes), panel_end + effectors.rows))
    _pack_body(constants, spacecraft, moments, axes)
    effectors.pack(constants, axes)
    constants[:, layout.TOLERANCE] = settings.tolerance
    constants[:, layout.AVERAGING_TOLERANCE] = settings.averaging_tolerance_in_use
    constants[:, [layout.STEP_FACTOR, layout.TORQUE_FACTOR]] = 1.0
    constants[:, layout.DENSITY_FACTOR] = density_factor
    if deadband := settings.deadband:
        centre = geometry.sky_direction(deadband.ra_deg, deadband.dec_deg)
        _put(constants, layout.CONE_AXIS, centre)
        constants[:, layout.CONE_CHORD] = 2.0 * np.sin(0.5 * np.radians(deadband.angle_deg))
    if effectors.booms:
        pack_booms(constants[:, panel_end:], spacecraft, hinged_state, density_factor, cm, axes)
    if tabulated:
        _put(constants, layout.CENTRE, per_case(cm, len(axes), (3,)))
        constants[:, layout.AIR_GAIN] = density_factor
        pack_splines(tabulated, settings, effectors, constants, copied)
    elif surface:
        damped, edges = effectors.need_surface("damping"), surface.panel_edges()
        for index, panel in enumerate(panels):
            rows = constants[:, layout.PANELS + layout.PANEL_ROWS * index :]
            _pack_panel(rows, surface, panel, cm, axes)
            if damped:
                _pack_edges(rows, panel, edges[index], axes)
            rows[:, _SCALED_BY_DENSITY] *= density_factor.reshape(-1, 1)
    return constants


def principal(inertia: Floats) -> tuple[Floats, Floats]:
    """Moments from major to minor, and their axes as the rows of a rotation; NaN stays NaN."""
    moments, columns = np.linalg.eigh(np.where(np.isfinite(inertia), inertia, 0.0))
    axes = columns.mT[:, ::-1] + 0.0 * inertia
    axes[:, 2] = cross(axes[:, 0], axes[:, 1])
    return moments[:, ::-1] + 0.0 * inertia[:, 0], axes


def _put(rows: Floats, first: int, values: Floats) -> None:
    rows[:, first : first + values.shape[-1]] = values


def _pack_body(rows: Floats, spacecraft: Spacecraft, moments: Floats, axes: Floats) -> None:
    if damper := spacecraft.damper:
        rows[:, layout.SLUG] = damper.inertia_kg_m2
        rows[:, layout.VISCOSITY] = damper.viscosity_n_m_s
        rows[:, layout.RELAXATION] = rows[:, layout.VISCOSITY] / rows[:, layout.SLUG]
        rows[:, layout.HAS_SLUG] = 1.0
    _put(rows, layout.INERTIA, moments)
    _put(rows, layout.INVERSE_SHELL, 1.0 / (moments - rows[:, [layout.SLUG]]))
    _put(rows, layout.GYROSCOPIC, moments[:, [1, 2, 0]] - moments[:, [2, 0, 1]])
    _put(rows, layout.AXES, axes.reshape(-1, 9))


def _pack_panel(rows: Floats, surface: Surface, panel: Panel, cm: Floats, axes: Floats) -> None:
    sigma_n, sigma_t, exit_ratio, specular, diffuse = (
        per_case(surface.coefficient(panel, name), len(rows))
        for name in ("sigma_n", "sigma_t", "exit_ratio", "specular", "diffuse")
    )
    area = per_case(panel.area_m2, len(rows))
    normal = geometry.times(axes, floats(panel.normal))
    arm = geometry.times(axes, floats(panel.position_m) - cm)
    normal /= np.linalg.norm(normal, axis=-1, keepdims=True)
    _put(rows, layout.NORMAL, normal)
    _put(rows, layout.ARM, arm)
    _put(rows, layout.SHEAR_ARM, (sigma_t * area)[:, None] * arm)
    _put(rows, layout.PRESSURE_ARM, area[:, None] * cross(arm, normal))
    arms = rows[:, layout.SHEAR_ARM : layout.PRESSURE_ARM + 3]
    rows[:, layout.AREA_MOMENT] = np.hypot.reduce(arms, axis=-1)
    rows[:, layout.SHEAR] = sigma_t
    rows[:, layout.REEMISSION] = sigma_n * exit_ratio
    rows[:, layout.REFLECTION] = 2.0 - sigma_n - sigma_t
    rows[:, layout.ABSORBING_AREA] = area * (1.0 - specular)
    rows[:, layout.SPECULAR] = specular
    rows[:, layout.DIFFUSE] = diffuse


def _pack_edges(rows: Floats, panel: Panel, edges: Floats, axes: Floats) -> None:
    scale = np.sqrt(per_case(panel.area_m2, len(rows)) / 12)[:, None]
    spread = np.hstack([scale * geometry.times(axes, edges[..., index, :]) for index in range(2)])
    _put(rows, layout.SCALED_EDGES, spread)
    rows[:, layout.AREA_MOMENT] += RATE_OVER_AIRSPEED * (spread * spread).sum(axis=-1)


def pack_start(
    rows: Floats,
    spacecraft: Spacecraft,
    settings: Propagation,
    inertia: Floats,
    major_axis: Floats,
    stored: Floats,
) -> None:
    """Put the initial state, in body axes, and a first step into rows of `progress`."""
    rate = initial_rate(spacecraft, settings, inertia, major_axis, stored)
    _put(rows, progress.RATE, rate)
    if spacecraft.damper:
        _put(rows, progress.SLUG_RATE, np.radians(floats(settings.slug_rate_deg_s)))
    _put(rows, progress.ATTITUDE, initial_attitude(spacecraft, settings, inertia, rate, stored))
    speed = np.linalg.norm(rate, axis=-1)
    rows[:, progress.STEP] = 0.1 / np.maximum(speed, 0.01)
