"""Sunlight on flat panels. With s toward the Sun and c = max(n . s, 0),

F = -P A c [(1 - specular) s + 2 (specular c + diffuse / 3) n]
"""

from polhode_engine.attitude.craft import (
    ABSORBING_AREA,
    ARM,
    DIFFUSE,
    NORMAL,
    PANEL_ROWS,
    PANELS,
    PRESSURE_ARM,
    SPECULAR,
    Craft,
    constant,
    triple,
)
from polhode_engine.attitude.sky import Sky
from polhode_engine.jit import kernel
from polhode_engine.lanes import Real, fma, maximum, minimum, sqrt
from polhode_engine.orbit import earth
from polhode_engine.vectors import Vec3, cross, dot, norm, vector

# IAU 2015 nominal irradiance and solar radius, IAU 2012 astronomical unit.
PRESSURE_AT_1_AU = 1361.0 / 299_792_458.0
SUN_RADIUS = 6.957e8
AU = 149_597_870_700.0


@kernel
def _visible_fraction(position: Vec3, toward_sun: Vec3, sun_distance: Real) -> Real:
    """How much of the Sun's disc stands above the limb of a spherical Earth."""
    radius = norm(position)
    sine = minimum(earth.RADIUS / radius, 1.0)
    past_limb = (sqrt(1.0 - sine * sine) + dot(position, toward_sun) / radius) / sine
    x = minimum(maximum(past_limb * sun_distance / SUN_RADIUS, -1.0), 1.0)
    # The area of a circle's segment, to 0.003.
    return 0.5 + x * (0.65 - 0.15 * x * x)


@kernel
def solar_pressure(craft: Craft, sky: Sky, rate: Vec3) -> Vec3:
    """The sum of r x F, fading through the penumbra."""
    distance = norm(sky.sun - sky.position)
    toward_sun = (sky.sun - sky.position) * (1.0 / distance)
    absorbed = reflected = vector(craft.like, craft.like, craft.like)
    for panel in range(PANELS, craft.panel_end, PANEL_ROWS):
        cosine = maximum(0.0, dot(triple(craft, panel + NORMAL), toward_sun))
        area = cosine * constant(craft, panel + ABSORBING_AREA)
        absorbed = fma(area, triple(craft, panel + ARM), absorbed)
        scattered = constant(craft, panel + DIFFUSE) * (1.0 / 3.0)
        push = 2.0 * cosine * fma(constant(craft, panel + SPECULAR), cosine, scattered)
        reflected = fma(push, triple(craft, panel + PRESSURE_ARM), reflected)
    pressure = PRESSURE_AT_1_AU * AU * AU / (distance * distance)
    pressure *= _visible_fraction(sky.position, toward_sun, distance)
    return -pressure * (cross(absorbed, toward_sun) + reflected)
