"""The built-in effectors, by their names in `torques`."""

from polhode_engine.attitude.effectors import (
    aerodynamic,
    b_dot,
    earthshine,
    gravity,
    hysteresis,
    magnetic,
    solar,
    wheels,
)

EFFECTORS = {
    "aerodynamic": aerodynamic.FREE_MOLECULAR,
    "aerodynamic-as-printed": aerodynamic.AS_PRINTED,
    "aerodynamic-damping": aerodynamic.SPIN_DAMPING,
    "gravity-gradient": gravity.GRAVITY_GRADIENT,
    "residual-dipole": magnetic.RESIDUAL_DIPOLE,
    "eddy-current": magnetic.EDDY_CURRENT,
    "hysteresis": hysteresis.HYSTERESIS,
    "b-dot": b_dot.B_DOT,
    "solar-pressure": solar.SOLAR_PRESSURE,
    "earth-albedo": earthshine.ALBEDO_PRESSURE,
    "earth-infrared": earthshine.INFRARED_PRESSURE,
    "wheels": wheels.WHEEL,
}
