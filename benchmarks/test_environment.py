"""What tabulating TRICOM-1R's orbit costs beyond the library calls that it needs."""

import tracemalloc
from functools import partial

import numpy as np
import pymsis
import pytest
from sgp4.api import Satrec

from benchmarks.conftest import seconds
from polhode import KeplerOrbit, MeanOrbit, MsisAtmosphere, NumericalOrbit, TleOrbit
from polhode.environment import frames
from polhode.environment.tables import Tabulator
from tests.environment.support import DAY, EXPONENTIAL, LAUNCH, tle_lines

WINDOW = 4096
ORBITS = {
    "TLE": TleOrbit(lines=tle_lines(), max_age_days=1000.0),
    "mean elements": MeanOrbit(**LAUNCH, ballistic_coefficient_kg_m2=47.37),
}


def tabulate(orbit, air, days, **channels):
    frames._at_node.cache_clear()  # as in a new process
    tabulator = Tabulator(orbit, air, None, days * DAY, **channels)
    count = round(days * DAY / tabulator.step_s)
    for first in range(0, count, WINDOW):
        tabulator.window(first, min(WINDOW, count - first))
    return count


@pytest.mark.parametrize("model", ["nrlmsise-00", "msis-2.1"])
@pytest.mark.parametrize("name", ORBITS)
def test_tabulation_against_its_library_calls(bench, quick, monkeypatch, name, model):
    days, air = 1 if quick else 100, MsisAtmosphere(model=model, f107_sfu=71.5, ap=6.5)
    calls, calculate = [], pymsis.calculate

    def recorded(*arguments, **options):
        calls.append((arguments, options))
        return calculate(*arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(pymsis, "calculate", recorded)
        knots = tabulate(ORBITS[name], air, days)
    # The baseline makes the very same pymsis calls, fewer than one a knot, and one of SGP4 a knot.
    satrec = Satrec.twoline2rv(*tle_lines())
    dates = np.full(knots, satrec.jdsatepoch), satrec.jdsatepochF + np.linspace(0, days, knots)

    def libraries():
        satrec.sgp4_array(*dates)
        for arguments, options in calls:
            calculate(*arguments, **options)

    ours = partial(tabulate, ORBITS[name], air, days)
    # By turns, so that a change in the machine's speed falls on both.
    own, other = np.min([(seconds(ours), seconds(libraries)) for _ in range(1 if quick else 4)], 0)
    label = f"100 days, {name} and {model}"
    bench.figure(f"{label}: over sgp4 and pymsis", own / other, at_most=2)
    bench.figure(label, own, "s")


def test_memory_against_the_span(bench, quick):
    def peak(days):
        tracemalloc.start()
        tabulate(ORBITS["mean elements"], MsisAtmosphere(f107_sfu=71.5, ap=6.5), days)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(1)
    short, long = (peak(days) for days in ((1, 2) if quick else (10, 100)))
    bench.figure("tabulation's peak memory, 100 days over 10", long / short, at_most=1.2)
    bench.figure("tabulation's peak memory, 100 days", long / 1e6, "MB")


def test_a_fixed_ellipse_in_exponential_air(bench, quick):
    took = bench.time(lambda: tabulate(KeplerOrbit(**LAUNCH), EXPONENTIAL, 1 if quick else 90))
    bench.figure("90 days, Kepler orbit and exponential air", took, "s")


@pytest.mark.parametrize(
    ("label", "days", "keys", "air"),
    [
        ("180 days out to 25 Earth radii", 180, {"perigee_km": 1800.0, "apogee_km": 153e3}, None),
        (
            "a year at 500 km in nrlmsise-00",
            365,
            {"perigee_km": 500.0, "apogee_km": 510.0, "ballistic_coefficient_kg_m2": 80.0},
            MsisAtmosphere(f107_sfu=150.0, ap=12.0),
        ),
    ],
)
def test_a_numerical_orbit_against_mean_elements(bench, quick, label, days, keys, air):
    def coarse_tables(orbit):
        span_s = (2 if quick else days) * DAY
        tabulator = Tabulator(orbit, air, None, span_s)
        for index in range(tabulator.coarse_index(span_s) + 1):
            tabulator.coarse(index)

    keys = LAUNCH | keys
    own = bench.time(partial(coarse_tables, NumericalOrbit(**keys)))
    other = bench.time(partial(coarse_tables, MeanOrbit(**keys, decay=bool(air))))
    bench.figure(f"{label}, numerical orbit: over mean elements", own / other)
    bench.figure(f"{label}, numerical orbit", own, "s")
