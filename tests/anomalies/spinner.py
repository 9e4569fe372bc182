"""An invented spinner whose ringing is quick to follow."""

import numpy as np

from polhode import Body, Boom, Spacecraft, Sphere, Tank, Wire

RATE_DEG_S = 90.0
SPINNER = Spacecraft(
    body=Body(mass_kg=120.0, cm_m=[0, 0, 0.3], inertia_kg_m2=np.diag([22.0, 24.0, 33.0])),
    tanks={"t": Tank(capacity_kg=20.0, position_m=[0, 0, 0.25], radius_m=0.2)},
    fuel_fraction=0.6,
    hinge_damping_n_m_s=0.001,
    boom_designs={
        "wire": [Wire(length_m=15.0, density_kg_m=0.004), Sphere(diameter_m=0.08, mass_kg=0.12)]
    },
    booms={
        name: Boom(design="wire", attach_m=[0.55 * x, 0.55 * y, 0.45])
        for name, x, y in (("a", 1, 0), ("b", 0, 1), ("c", -1, 0), ("d", 0, -1))
    },
)
