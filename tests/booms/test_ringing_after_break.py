"""What telemetry of the nonlinear motion after a break tells, against the modes and the rest."""

import functools

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from polhode import Propagation, equilibrium, estimate_spin_axis, modes, propagate
from polhode.booms.gyro import simulate_gyro
from polhode.estimation.ringing import find_lines
from tests.mass.craft import MMS

BOOM = next(iter(MMS.booms))
BREAKS_M = np.array([4.0, 16.0, 25.0, 33.0, 48.0, 56.0])
BROKEN = MMS.with_values({f"booms.{BOOM}.break_m": BREAKS_M})


def test_the_lines_are_the_modes_within_their_sigmas():
    time, rates = simulate_gyro(MMS, BOOM, BREAKS_M, spin_rate_deg_s=18.6, break_time_s=200)
    truth = modes(BROKEN, spin_rate_deg_s=18.6)
    for rate, ratios, axis in zip(rates, truth.frequency_ratio, truth.spin_axis, strict=True):
        lines = find_lines(time, rate)
        off = np.abs(lines.frequency_ratio[:, None] - ratios).min(axis=1)
        assert len(off) >= 4
        assert np.all(off < 4 * lines.frequency_ratio_sigma)
        assert np.median(lines.frequency_ratio_sigma) < 3e-4
        assert np.degrees(np.linalg.norm(lines.spin_axis - axis)) < 3 * lines.spin_axis_sigma_deg
        np.testing.assert_allclose(lines.rate_before_deg_s, [0, 0, 18.6], atol=3e-4)


@functools.cache
def flights():
    events = {"cut": {"time_s": 0, "boom": BOOM, "break_m": BREAKS_M}}
    span = {"duration_s": 3600, "output_step_s": 1}
    return propagate(MMS, Propagation(booms="free", spin_rate_deg_s=18.6, events=events, **span))


@pytest.mark.parametrize(("samples", "widest_deg"), [(100, 0.1), (1000, 0.004), (3600, 0.004)])
def test_the_spin_axis_is_within_its_sigma_while_the_booms_ring(samples, widest_deg):
    flight, rng, scores = flights(), np.random.default_rng(0), []
    for case, axis in enumerate(equilibrium(BROKEN).spin_axis):
        noise = Rotation.from_rotvec(rng.normal(0, 0.002, (samples, 3)), degrees=True)
        seen = Rotation.from_quat(flight.quaternion[case, :samples]) * noise
        rate = flight.rate_deg_s[case, :samples]
        found = estimate_spin_axis(flight.time_s[:samples], seen.as_quat(), rate)
        assert found.spin_axis_sigma_deg < widest_deg
        scores.append(np.degrees(found.spin_axis - axis)[:2] / found.spin_axis_sigma_deg)
    assert np.sqrt(np.mean(np.square(scores))) < 1.2
