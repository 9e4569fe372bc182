"""What a sweep over the orbit or the air costs, beside one over the rate."""

import pytest

from polhode_scenarios import run

ROCKET_BODY = {
    "analysis": "propagate",
    "spacecraft": {
        "body": {
            "mass_kg": 1400.0,
            "cm_m": [0.0, 0.0, -0.6],
            "inertia_kg_m2": [[6000.0, 0.0, 8.0], [0.0, 6040.0, 0.0], [8.0, 0.0, 1300.0]],
        },
        "surface": {"box_m": [2.4, 2.4, 6.5]},
        "magnetics": {"dipole_a_m2": [0.5, 0.5, 3.0]},
    },
    "orbit": {
        "model": "mean",
        "epoch": "2024-03-01T00:00:00Z",
        "perigee_km": 550.0,
        "apogee_km": 600.0,
        "inclination_deg": 74.0,
        "decay": False,
    },
    "atmosphere": {"model": "nrlmsise-00", "f107_sfu": 150.0, "ap": 12.0},
    "propagate": {
        "rate_deg_s": [3.0, 20.0, 5.0],
        "quaternion": [0.0, 0.0, 0.0, 1.0],
        "torques": ["aerodynamic", "gravity-gradient", "residual-dipole"],
    },
}
CUBESAT = {
    "spacecraft.body": {
        "mass_kg": 4.0,
        "cm_m": [0.002, -0.003, 0.015],
        "inertia_kg_m2": [[0.041, 0.0, 0.0003], [0.0, 0.0418, 0.0], [0.0003, 0.0, 0.0067]],
    },
    "spacecraft.surface.box_m": [0.1, 0.1, 0.34],
    "spacecraft.magnetics.dipole_a_m2": [0.005, 0.01, 0.02],
}
DECAYING = {"orbit.decay": True, "orbit.ballistic_coefficient_kg_m2": 80.0}
DENSITY = {"atmosphere.density_factor": [0.5, 2.0]}
FLUX = {"atmosphere.f107_sfu": [100.0, 200.0]}
INCLINATION = {"orbit.inclination_deg": [60.0, 80.0]}
ALL = DENSITY | FLUX | INCLINATION | {"orbit.perigee_km": [450, 550], "orbit.raan_deg": [0, 360]}
SWEEPS = {
    "density factor": (DENSITY, {}),
    "solar flux": (FLUX, {}),
    "inclination": (INCLINATION, {}),
    "density factor, with decay": (DENSITY, DECAYING),
    "orbit and the air of a rocket body": (ALL, DECAYING),
    "orbit and the air of a CubeSat": (ALL, CUBESAT | DECAYING),
    "orbit and the air of a CubeSat, directly": (
        ALL,
        CUBESAT | DECAYING | {"propagate.method": "direct"},
    ),
}


@pytest.mark.parametrize("name", SWEEPS)
def test_environment_sweep(name, bench, quick, tmp_path):
    swept, overrides = SWEEPS[name]
    days = 4.0 if quick else 30.0
    if "propagate.method" in overrides:
        days /= 60
    overrides = overrides | {"propagate.duration_days": days}

    def seconds(swept):
        random = {key: {"uniform": bounds} for key, bounds in swept.items()}
        scenario = ROCKET_BODY | {
            "sweep": {"samples": 3 if quick else 32, "seed": 1, "random": random}
        }
        options = {"overrides": overrides, "workers": 1, "overwrite": True}
        return bench.time(lambda: run(scenario, tmp_path / "result.h5", **options), rounds=1)

    own, rate = seconds(swept), seconds({"propagate.rate_deg_s[1]": [19.0, 21.0]})
    bench.figure(f"Sweep of the {name}, over a sweep of the rate", own / rate, at_most=2.0)
    bench.figure(f"Sweep of the {name}", own, "s")
