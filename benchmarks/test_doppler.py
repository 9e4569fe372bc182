"""The Doppler filter, geometry included, against filterpy and a batch solution in NumPy."""

import json
from pathlib import Path

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

import polhode
from benchmarks.commits import OURS, ROOT
from benchmarks.machine import memory_bandwidth, peak_flops
from polhode.doppler.filter import new_work
from polhode_engine.algebra.lanes import lanes
from polhode_engine.compiler.jit import entry
from polhode_engine.doppler import layout
from polhode_engine.doppler.filter import linearise
from polhode_engine.doppler.geometry import LIGHT_SPEED
from polhode_engine.doppler.information import add_to_totals, sum_measurements
from polhode_scenarios.execution.plan import load

PRIOR_CM_M, PRIOR_SIGMA_M, NOISE = np.array([0.0, 0.0, 0.6]), 0.1, 1e-9

# Per measurement. Operations: two rotations 57, the antenna's motion 15, the range rate 17, its
# gradient 22, the sums 26. Bytes: 13 numbers of geometry, the shift and the antenna's number.
# What the time tags add is not counted.
OPERATIONS, BYTES = 137, 114


def paper(**settings):
    """The published filter, which the peers also solve."""
    prior = {"prior_cm_m": PRIOR_CM_M, "prior_sigma_m": PRIOR_SIGMA_M, "solve_for": "xy"}
    return polhode.Doppler(noise=NOISE, **prior | settings)


class Work:
    """Two days of the published simulation, about 1.2 million measurements, in memory."""

    def __init__(self, hours):
        self.scenario = load(
            "mms-doppler", {"doppler.simulation.duration_s": 3600 * hours}
        ).scenario
        self.spacecraft = polhode.Spacecraft(antennas_m=self.scenario.spacecraft.antennas_m)
        self.measurements = polhode.simulate_doppler(
            self.spacecraft, self.scenario.doppler, orbit=self.scenario.orbit
        )
        self.count = len(self.measurements)
        self.arms = (np.array(list(self.spacecraft.antennas_m.values())) - PRIOR_CM_M).T.copy()

    def estimator(self, **settings):
        doppler = paper(**settings)
        return lambda: polhode.estimate_cm(self.spacecraft, doppler, measurements=self.measurements)

    def linearised(self, rows):
        """Residuals and gradients in NumPy, by component, from the arrays that Polhode reads."""
        data = self.measurements
        table = data.table[: layout.TIME, rows]
        *axis, scalar = table[: layout.RATE_BODY]
        rate, sight, velocity = np.split(table[layout.RATE_BODY :], 3)
        doubled, arm = (
            [2 * part for part in axis],
            self.arms.take(data.padded_antenna[rows], axis=1),
        )

        def to_body(v):
            twice = cross(v, doubled)
            return [
                a + scalar * b + c for a, b, c in zip(v, twice, cross(twice, axis), strict=True)
            ]

        sight = [a - b for a, b in zip(to_body(sight), arm, strict=True)]
        velocity = [a - b for a, b in zip(to_body(velocity), cross(rate, arm), strict=True)]
        nearness = 1 / np.sqrt(dot(sight, sight))
        direction = [part * nearness for part in sight]
        along, turning = dot(velocity, direction), cross(direction, rate)
        h = [turning[i] + (velocity[i] - along * direction[i]) * nearness for i in (0, 1)]
        return -LIGHT_SPEED * data.padded_shift[rows] - along, h

    def batch(self, block):
        """The normal equations, summed over blocks small enough to stay in the cache."""
        information, projection = (
            np.eye(2) * (NOISE * LIGHT_SPEED / PRIOR_SIGMA_M) ** 2,
            np.zeros(2),
        )
        for start in range(0, self.count, block):
            y, (x0, x1) = self.linearised(slice(start, min(start + block, self.count)))
            mixed = x0 @ x1
            information += [[x0 @ x0, mixed], [mixed, x1 @ x1]]
            projection += [x0 @ y, x1 @ y]
        return np.linalg.solve(information, projection)


def cross(a, b):
    return [a[j] * b[k] - a[k] * b[j] for j, k in ((1, 2), (2, 0), (0, 1))]


def dot(a, b):
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@pytest.fixture(scope="module")
def work(quick):
    return Work(hours=0.2 if quick else 48)


def test_the_default_filter_against_the_one_that_held_z_and_the_clock(bench, quick, release):
    def seconds(sources):
        script = ROOT / "benchmarks/doppler_default_cost.py"
        found = json.loads(sources.output(script, 1 if quick else 48))
        assert Path(found.pop("tree")).is_relative_to(sources.folder)
        return found

    before = seconds(release.sources)
    for source, own_s in seconds(OURS).items():
        label = f"Default Doppler filter {source}: time over that of {release.commit}"
        bench.figure(label, own_s / before[source], at_most=1.3)


def test_against_filterpy(bench, work, quick):
    """filterpy is given its residuals and gradients; Polhode works them out."""
    count = 200 if quick else 5000
    y, h = work.linearised(slice(count))
    rows = np.transpose(h)[:, None]

    def update_loop():
        peer = KalmanFilter(dim_x=2, dim_z=1)
        peer.P, peer.R = np.eye(2) * PRIOR_SIGMA_M**2, np.eye(1) * (NOISE * LIGHT_SPEED) ** 2
        for residual, row in zip(y, rows, strict=True):
            peer.update(residual, H=row)
        return peer.x[:, 0]

    ours = polhode.estimate_cm(work.spacecraft, paper(), measurements=work.measurements[:count])
    np.testing.assert_allclose(ours.cm_m[:2], update_loop(), atol=1e-10)
    label, sizes = "Doppler filter against filterpy", {"work": work.count, "baseline_work": count}
    bench.speedup(label, work.estimator(), update_loop, **sizes, at_least=1000, rounds=10)
    peer_s = bench.time(update_loop)
    bench.speedup(f"{label}, with a sigma edit", work.estimator(sigma_edit=3), peer_s, **sizes)
    bench.speedup(f"{label}, robust", work.estimator(weighting="robust"), peer_s, **sizes)


@pytest.mark.parametrize("clock", ["known", "per-epoch"])
def test_edits_against_the_unedited_filter(bench, work, clock):
    plain_s = bench.time(work.estimator(receiver_clock=clock), rounds=20)
    edits = {"a sigma edit at 3": {"sigma_edit": 3}, "a sigma edit at 1.5": {"sigma_edit": 1.5}}
    for name, keys in (edits | {"robust weighting": {"weighting": "robust"}}).items():
        own_s = bench.time(work.estimator(receiver_clock=clock, **keys), rounds=20)
        label = f"Doppler filter, {clock} clock: time with {name} over that without"
        bench.figure(label, own_s / plain_s, at_most=2)


def test_against_a_numpy_batch(bench, work):
    ours = work.estimator()
    np.testing.assert_allclose(ours().cm_m[:2], work.batch(4096), atol=1e-10)
    own_s = bench.time(ours, rounds=100)
    blocked_s = min(bench.time(lambda n=n: work.batch(n), rounds=3) for n in (2048, 4096, 8192))
    whole_s = bench.time(lambda: work.batch(work.count), rounds=3)
    label = "Doppler filter against a NumPy batch"
    bench.figure(f"{label}, in its best blocks", blocked_s / own_s, better="higher")
    bench.figure(f"{label}, over whole arrays", whole_s / own_s, better="higher")
    bench.figure("Doppler filter: Polhode, per measurement", own_s / work.count, "s")
    bench.figure("Doppler filter: NumPy in blocks, per measurement", blocked_s / work.count, "s")
    reading_s = BYTES * work.count / memory_bandwidth()
    share = 100 * reading_s / own_s
    bench.figure("Doppler filter: share of the memory bandwidth", share, "%", better="higher")


def inner_loops(make_like):
    """The plain filter's two loops, over whole groups."""

    @entry
    def loops(data, count, arms, work, totals):
        like = make_like(0.0)
        for start in range(0, count, layout.GROUP):
            linearise(like, data, start, layout.GROUP, arms, 1.0, 1.0, work)
            sums = sum_measurements(like, work, layout.GROUP)
            add_to_totals(totals, sums)

    return loops


def test_lanes_against_one_measurement_at_a_time(bench, work):
    """On data that stays in the cache."""
    count, data = 8 * layout.GROUP, work.measurements
    inputs = (
        (data.table, data.padded_shift, data.padded_antenna),
        count,
        work.arms.T.copy(),
        new_work(),
    )
    wide, narrow, totals = inner_loops(lanes), inner_loops(float), np.zeros((2, layout.SUMS, 2))
    runs = [lambda: wide(*inputs, totals[0]), lambda: narrow(*inputs, totals[1])]
    for run in runs:
        run()
    np.testing.assert_allclose(*totals.sum(axis=2), rtol=1e-9)
    wide_s, narrow_s = (bench.time(run, rounds=2000) for run in runs)
    bench.figure("Doppler filter: SIMD gain", narrow_s / wide_s, better="higher")
    share = 100 * OPERATIONS * count / wide_s / peak_flops()
    bench.figure("Doppler filter: share of the floating-point limit, in the cache", share, "%")


def test_monte_carlo_shares_the_geometry(bench, quick):
    cases = 4 if quick else 64
    scenario = load("mms-doppler", {"doppler.simulation.duration_s": 600} if quick else {}).scenario
    seeds = scenario.doppler.with_values({"simulation.seed": np.arange(cases)})

    def estimator(doppler):
        return lambda: polhode.estimate_cm(scenario.spacecraft, doppler, orbit=scenario.orbit)

    label = "Doppler Monte Carlo against one case at a time"
    sizes = {"work": cases, "baseline_work": 1}
    bench.speedup(label, estimator(seeds), estimator(scenario.doppler), **sizes, rounds=2)
