"""A small spacecraft in low orbit, for the tests of surfaces."""

import numpy as np

import polhode

COEFFICIENTS = {"sigma_n": 0.8, "sigma_t": 0.7, "exit_ratio": 0.1, "specular": 0.4, "diffuse": 0.3}
CM, EDGES = np.array([0.004, -0.003, 0.01]), [0.1, 0.2, 0.3]
ORBIT = polhode.KeplerOrbit(perigee_km=300, apogee_km=320, inclination_deg=50, epoch="2020-03-20")
AIR = polhode.ExponentialAtmosphere(density_kg_m3=2e-11, altitude_km=300, scale_height_km=50)
BODY = polhode.Body(
    mass_kg=6, cm_m=CM, inertia_kg_m2=[[0.065, 0.002, 0], [0.002, 0.05, 0], [0, 0, 0.025]]
)


def assert_within(found, expected, share):
    error = (
        np.linalg.norm(found - expected, axis=-1).max() / np.linalg.norm(expected, axis=-1).max()
    )
    print(f"\n{100 * error:.2f} % of the greatest torque")
    assert error < share


def fly(surface, body=BODY, air=AIR, **keys):
    usual = {"rate_deg_s": [3.0, 1, -2], "duration_s": 3000, "output_step_s": 300}
    usual["torques"] = ["aerodynamic", "solar-pressure"]
    spacecraft = polhode.Spacecraft(body=body, surface=COEFFICIENTS | surface)
    return polhode.propagate(spacecraft, polhode.Propagation(**usual | keys), ORBIT, air)
