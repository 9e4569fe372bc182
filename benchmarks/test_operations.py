"""Six months of an MMS-like spinner with a deadband, against the same span without events."""

import timeit

import numpy as np
import pytest

from polhode_scenarios import run

POLE = {"ra_deg": 270.0, "dec_deg": 66.56}
SPINNER = {
    "analysis": "propagate",
    "spacecraft": {
        "fuel_fraction": 0.8,
        "thrusters": {"moment_arm_m": 1.6, "specific_impulse_s": 200.0},
        "body": {"mass_kg": 900.0, "inertia_kg_m2": np.diag([3200.0, 3200.0, 5400.0]).tolist()},
        "tanks": {"main": {"capacity_kg": 400.0, "position_m": [0, 0, 0], "radius_m": 0.5}},
    },
    "orbit": {
        "model": "numerical",
        "epoch": "2015-04-01T00:00:00Z",
        "perigee_km": 1300.0,
        "apogee_km": 70000.0,
        "inclination_deg": 28.8,
        "raan_deg": 25.0,
        "arg_perigee_deg": 30.0,
        "mean_anomaly_deg": 180.0,
    },
    "propagate": {
        **POLE,
        "spin_rate_deg_s": 18.6,
        "duration_days": 180,
        "output_step_s": 86400,
        "torques": ["gravity-gradient"],
    },
}
DEADBAND = {"propagate.deadband": POLE | {"angle_deg": 2.5}}
RATE = {"normal": [18.6, 0.6]}
DISPERSION = {
    "propagate.spin_rate_deg_s": RATE,
    "propagate.dec_deg": {"normal": [66.56, 0.3]},
    "spacecraft.fuel_fraction": {"uniform": [0.7, 0.9]},
}


def best_by_turns(path, variants, rounds):
    """Seconds for each set of overrides. The best drops the warm-up."""

    def seconds(overrides):
        return timeit.timeit(
            lambda: run(SPINNER, path, overrides=overrides, workers=1, overwrite=True), number=1
        )

    return map(
        min, zip(*([seconds(each) for each in variants] for _ in range(rounds)), strict=True)
    )


def test_six_months_with_a_deadband(bench, quick, tmp_path):
    path, cases = tmp_path / "result.h5", 16 if quick else 1000
    free_s, held_s = best_by_turns(path, [{}, DEADBAND], 1 if quick else 6)
    label = "six months, one case"
    bench.figure(f"{label}: with a deadband over without events", held_s / free_s, at_most=2)
    bench.figure(f"{label}: with a deadband", held_s, "s")

    sweep = {"sweep": {"samples": cases, "random": DISPERSION}}
    all_free_s, all_held_s = best_by_turns(path, [sweep, sweep | DEADBAND], 1 if quick else 2)
    label = "six months, 1,000 cases with a deadband"
    bench.figure(f"{label}: over without events", all_held_s / all_free_s, at_most=2)
    bench.figure(
        f"{label}: one case alone over one of them", held_s * cases / all_held_s, at_least=4
    )
    bench.figure(f"{label}: each", all_held_s / cases, "s")


@pytest.mark.parametrize("angle_deg", [0.25, 0.05])
def test_many_slews(bench, quick, tmp_path, angle_deg):
    """Narrower deadbands, which need a slew about every week and about every day."""
    path, held = tmp_path / "result.h5", {"propagate.deadband": POLE | {"angle_deg": angle_deg}}
    slews = int(run(SPINNER, path, overrides=held, workers=1)["slew_count"].max())
    free_s, held_s = best_by_turns(path, [{}, held], 1 if quick else 6)
    label = f"six months within {angle_deg} deg"
    bench.figure(f"{label}: slews", slews, "")
    bench.figure(f"{label}, one case: over without events", held_s / free_s, at_most=2)
    bench.figure(f"{label}, one case: each slew", (held_s - free_s) / slews, "s")

    sweep = {"sweep": {"samples": 4 if quick else 100, "random": DISPERSION}}
    free_s, held_s = best_by_turns(path, [sweep, sweep | held], 1 if quick else 2)
    bench.figure(f"{label}, 100 cases: over without events", held_s / free_s, at_most=2)


def test_split_cases_share_lanes_across_slews(bench, quick, tmp_path):
    """Averaging fills the lanes with one case's samples, but splitting gives each case a lane."""
    cases, short = 16 if quick else 256, {"propagate.duration_days": 4}
    held = short | {"propagate.deadband": POLE | {"angle_deg": 0.1}}
    sweep = {"sweep": {"samples": cases, "random": {"propagate.spin_rate_deg_s": RATE}}}
    variants = held, sweep | short, sweep | held
    one_s, free_s, held_s = best_by_turns(tmp_path / "result.h5", variants, 1 if quick else 3)
    label = "four days, 256 split cases with a deadband"
    bench.figure(f"{label}: over without events", held_s / free_s, at_most=2)
    bench.figure(f"{label}: one case alone over one of them", one_s * cases / held_s, at_least=4)
