"""From spacecraft and settings to the rows that the attitude kernels read."""

import numpy as np
from numpy.typing import ArrayLike

from polhode.attitude.methods import choose_methods
from polhode.attitude.settings import Propagation
from polhode.attitude.splines import RATE_OVER_AIRSPEED, tabulated_surface
from polhode.attitude.start import initial_attitude, initial_rate
from polhode.core.quantity import Floats, floats, per_case
from polhode.mass.properties import mass_properties
from polhode.spacecraft import Spacecraft
from polhode.spacecraft.surface import Panel, Surface
from polhode_engine.attitude import layout, progress
from polhode_engine.attitude.batch import Batch
from polhode_engine.attitude.observe import turn_to_principal_axes


def pack(spacecraft: Spacecraft, settings: Propagation, times: Floats, cases: int) -> Batch:
    """The cases at time zero, with room for their outputs at `times`."""
    mass = mass_properties(spacecraft)
    good = np.broadcast_to(mass.status, cases) == 0
    moments, axes = principal(np.where(good[:, None, None], mass.inertia_kg_m2, np.nan))
    constants = pack_constants(spacecraft, settings, mass.cm_m, moments, axes)
    state = np.zeros((cases, progress.COLUMNS))
    pack_start(state, spacecraft, settings, mass.inertia_kg_m2, axes[:, 0])
    state[:, progress.STATUS] = mass.status
    choose_methods(constants, state, settings, times[-1])
    turn_to_principal_axes(constants, state)
    return Batch(constants, state, np.full((cases, len(times), progress.RECORDED), np.nan), times)


def pack_constants(
    spacecraft: Spacecraft, settings: Propagation, cm: Floats, moments: Floats, axes: Floats
) -> Floats:
    """The rows of `layout`, along these axes and about this centre of mass."""
    surface = spacecraft.surface if settings.torques else None
    tabulated = tabulated_surface(spacecraft, settings) is not None
    panels = surface.all_panels() if surface and not tabulated else []

    constants = np.zeros((len(axes), layout.PANELS + layout.PANEL_ROWS * (len(panels) + tabulated)))
    _pack_body(constants, spacecraft, moments, axes)
    constants[:, layout.TOLERANCE] = settings.tolerance
    constants[:, layout.AVERAGING_TOLERANCE] = settings.averaging_tolerance_in_use
    constants[:, [layout.STEP_FACTOR, layout.TORQUE_FACTOR]] = 1.0
    if tabulated:
        _put(constants, layout.CENTRE, per_case(cm, len(axes), (3,)))
        constants[:, layout.AIR_GAIN] = 1.0
    if surface:
        damped, edges = "aerodynamic-damping" in (settings.torques or []), surface.panel_edges()
        for index, panel in enumerate(panels):
            rows = constants[:, layout.PANELS + layout.PANEL_ROWS * index :]
            _pack_panel(rows, surface, panel, cm, axes)
            if damped:
                _pack_edges(rows, panel, edges[index], axes)
    return constants


def scale_air(constants: Floats, density_factor: Floats) -> None:
    """Give the panels the torques that they would have in air this many times as dense."""
    scalars = layout.SHEAR, layout.REEMISSION, layout.REFLECTION, layout.AREA_MOMENT
    for panel in range(layout.PANELS, constants.shape[1], layout.PANEL_ROWS):
        shear = range(layout.SHEAR_ARM, layout.SHEAR_ARM + 3)
        columns = panel + np.array([*shear, *scalars])
        constants[:, columns] *= density_factor.reshape(-1, 1)


def principal(inertia: Floats) -> tuple[Floats, Floats]:
    """Moments from major to minor, and their axes as the rows of a rotation; NaN stays NaN."""
    moments, columns = np.linalg.eigh(np.nan_to_num(inertia))
    axes = columns.mT[:, ::-1] + 0.0 * inertia
    axes[:, 2] = np.cross(axes[:, 0], axes[:, 1])
    return moments[:, ::-1] + 0.0 * inertia[:, 0], axes


def _turned(axes: Floats, body: ArrayLike) -> Floats:
    # Not matmul, whose rounding may depend on the number of cases.
    terms = axes * floats(body)[..., None, :]
    return terms[..., 0] + terms[..., 1] + terms[..., 2]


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
    if magnetics := spacecraft.magnetics:
        if magnetics.dipole_a_m2 is not None:
            _put(rows, layout.DIPOLE, _turned(axes, magnetics.dipole_a_m2))
        if magnetics.eddy_tensor_s_m4 is not None:
            for row in range(3):
                column = _turned(floats(magnetics.eddy_tensor_s_m4), axes[:, row])
                _put(rows, layout.EDDY + 3 * row, _turned(axes, column))


def _pack_panel(rows: Floats, surface: Surface, panel: Panel, cm: Floats, axes: Floats) -> None:
    sigma_n, sigma_t, exit_ratio, specular, diffuse = (
        per_case(surface.coefficient(panel, name), len(rows))
        for name in ("sigma_n", "sigma_t", "exit_ratio", "specular", "diffuse")
    )
    area = per_case(panel.area_m2, len(rows))
    normal, arm = _turned(axes, panel.normal), _turned(axes, floats(panel.position_m) - cm)
    normal /= np.linalg.norm(normal, axis=-1, keepdims=True)
    _put(rows, layout.NORMAL, normal)
    _put(rows, layout.ARM, arm)
    _put(rows, layout.SHEAR_ARM, (sigma_t * area)[:, None] * arm)
    _put(rows, layout.PRESSURE_ARM, area[:, None] * np.cross(arm, normal))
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
    spread = np.hstack([scale * _turned(axes, edges[..., index, :]) for index in range(2)])
    _put(rows, layout.SCALED_EDGES, spread)
    rows[:, layout.AREA_MOMENT] += RATE_OVER_AIRSPEED * (spread * spread).sum(axis=-1)


def pack_start(
    rows: Floats, spacecraft: Spacecraft, settings: Propagation, inertia: Floats, major_axis: Floats
) -> None:
    """Put the initial state, in body axes, and a first step into rows of `progress`."""
    rate = initial_rate(spacecraft, settings, inertia, major_axis)
    _put(rows, progress.RATE, rate)
    if spacecraft.damper:
        _put(rows, progress.SLUG_RATE, np.radians(floats(settings.slug_rate_deg_s)))
    _put(rows, progress.ATTITUDE, initial_attitude(spacecraft, settings, inertia, rate))
    speed = np.linalg.norm(rate, axis=-1)
    rows[:, progress.UNTIL], rows[:, progress.CONFIGURATION] = np.inf, np.arange(len(rows))
    rows[:, progress.STEP] = 0.1 / np.maximum(speed, 0.01)
