"""Sunlight on flat panels. With s toward the Sun and c = max(n . s, 0),

F = -P A c [(1 - specular) s + 2 (specular c + diffuse / 3) n]
"""

from typing import Any

from polhode_engine.algebra.lanes import fma, maximum
from polhode_engine.algebra.vectors import Vec3, Vector, cross, dot, vector
from polhode_engine.attitude import layout
from polhode_engine.attitude.effectors import cylinders, tabulated
from polhode_engine.attitude.effectors.base import FAST_METHODS, Effector
from polhode_engine.attitude.effectors.booms import boom_effector
from polhode_engine.attitude.environment import Environment
from polhode_engine.attitude.parameters import Parameters, constant, panel_end, triple
from polhode_engine.compiler.jit import kernel, specialised


@kernel
def _on_panels(params: Parameters, toward: Vec3) -> Vec3:
    absorbed = reflected = vector(params.like, params.like, params.like)
    for panel in range(layout.PANELS, panel_end(params), layout.PANEL_ROWS):
        cosine = maximum(0.0, dot(triple(params, panel + layout.NORMAL), toward))
        area = cosine * constant(params, panel + layout.ABSORBING_AREA)
        absorbed = fma(area, triple(params, panel + layout.ARM), absorbed)
        scattered = constant(params, panel + layout.DIFFUSE) * (1.0 / 3.0)
        normal_load = (
            2.0 * cosine * fma(constant(params, panel + layout.SPECULAR), cosine, scattered)
        )
        reflected = fma(normal_load, triple(params, panel + layout.PRESSURE_ARM), reflected)
    return -(cross(absorbed, toward) + reflected)


@specialised
def per_pressure(params: Any, toward: Any) -> Any:
    """The sum of r x F for light from one direction, for each unit of its pressure."""
    law = tabulated.per_pressure if tabulated.is_tabulated(params) else _on_panels
    return lambda params, toward: law(params, toward)


@kernel
def _direct_sunlight(params: Parameters, env: Environment, rate: Vec3, own: Vector) -> Vec3:
    torque: Vec3 = per_pressure(params, env.toward_sun)
    return env.sunlight * torque


SOLAR_PRESSURE = Effector(
    _direct_sunlight,
    ("sun",),
    methods=FAST_METHODS,
    surface="force",
    on_tables=tabulated.STEPPING,
    for_booms=boom_effector(cylinders.sunlight_load, "sun"),
)
