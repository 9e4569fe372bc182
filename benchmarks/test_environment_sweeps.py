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
DECAYING = {"orbit.decay": True, "orbit.ballistic_coefficient_kg_m2": 80.0}
SWEEPS = {
    "density factor": ("atmosphere.density_factor", [0.5, 2.0], {}),
    "solar flux": ("atmosphere.f107_sfu", [100.0, 200.0], {}),
    "inclination": ("orbit.inclination_deg", [60.0, 80.0], {}),
    "density factor, with decay": ("atmosphere.density_factor", [0.5, 2.0], DECAYING),
}


@pytest.mark.parametrize("name", SWEEPS)
def test_environment_sweep(name, bench, quick, tmp_path):
    key, bounds, overrides = SWEEPS[name]
    overrides = overrides | {"propagate.duration_days": 4.0 if quick else 30.0}

    def seconds(key, bounds):
        sweep = {"samples": 2 if quick else 32, "seed": 1, "random": {key: {"uniform": bounds}}}
        options = {"overrides": overrides, "workers": 1, "overwrite": True}
        scenario = ROCKET_BODY | {"sweep": sweep}
        return bench.time(lambda: run(scenario, tmp_path / "result.h5", **options), rounds=1)

    own, rate = seconds(key, bounds), seconds("propagate.rate_deg_s[1]", [19.0, 21.0])
    bench.figure(f"Sweep of the {name}, over a sweep of the rate", own / rate, at_most=2.0)
    bench.figure(f"Sweep of the {name}", own, "s")
