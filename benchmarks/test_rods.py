"""A day of a 3U CubeSat with hysteresis rods, beside the same day with its magnet alone."""

from functools import partial

import numpy as np
import pytest

import polhode

ROD = {"count": 3, "length_m": 0.095, "diameter_m": 0.001}
LOOP = {"coercivity_a_m": 0.3381, "remanence_t": 6.0618e-4, "saturation_t": 0.3}
MAGNET_ALONE = polhode.Spacecraft(
    body=polhode.Body(mass_kg=3.0, inertia_kg_m2=np.diag([0.0222, 0.0218, 0.005])),
    magnetics=polhode.Magnetics(dipole_a_m2=[0.0, 0.0, 0.3]),
)
WITH_RODS = MAGNET_ALONE.replace(
    rods={name: polhode.Rod(axis=np.eye(3)[i], **ROD, **LOOP) for i, name in enumerate("xy")}
)
ORBIT = polhode.KeplerOrbit(
    epoch="2024-03-01T00:00:00Z", perigee_km=478.0, apogee_km=786.0, inclination_deg=64.7
)
RATES_DEG_S = {"tumbling": [3.0, -4.0, 9.0], "swinging": [0.17, -0.97, 2.93]}


def fly(spacecraft, rate, days):
    settings = polhode.Propagation(
        rate_deg_s=rate,
        duration_days=days,
        output_step_s=600.0,
        torques=["residual-dipole", "hysteresis"] if spacecraft.rods else ["residual-dipole"],
        method="direct",
        error_cases=0,
    )
    return polhode.propagate(spacecraft, settings, ORBIT)


@pytest.mark.parametrize("cases", [None, 64], ids=["one case", "an ensemble"])
@pytest.mark.parametrize("motion", RATES_DEG_S)
def test_rods_cost_at_most_three_times_the_magnet_alone(bench, quick, motion, cases):
    rate = np.multiply.outer(np.linspace(0.9, 1.1, cases) if cases else 1.0, RATES_DEG_S[motion])
    rods, magnet = (
        partial(fly, s, rate, 0.05 if quick else 1.0) for s in (WITH_RODS, MAGNET_ALONE)
    )
    assert np.abs(rods().rate_deg_s - magnet().rate_deg_s).max() > 0.01
    name = f"a day with rods over the magnet alone: {motion}, {cases or 1} at once"
    bench.figure(name, bench.time(rods, 5) / bench.time(magnet, 5), at_most=3.0)
