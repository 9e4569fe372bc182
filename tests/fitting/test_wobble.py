"""A wobble of a spacecraft with wire booms, fitted under the default settings."""

import numpy as np

import polhode
from tests.fitting.support import GYRO, RATE, fit_of, flown, motion, normalised_error, write
from tests.mass.craft import MMS


def test_a_true_wobble_is_fitted_with_the_default_booms(tmp_path):
    rate, noise = np.array([0.1, 0.03, 18.6]), 1e-3
    truth = flown(MMS, motion(rate, 600.0, 300).replace(booms="free"))
    readings = np.random.default_rng(3).normal(truth.rate_deg_s, noise)
    path = write(tmp_path / "gyro.csv", GYRO, truth.time_s, readings)
    ranges = {f"{RATE}[0]": (-0.3, 0.3), f"{RATE}[1]": (-0.3, 0.3), f"{RATE}[2]": (18.0, 19.0)}
    found = polhode.fit_spin(MMS, motion([0.0, 0.0, 18.5], 600.0, 300), fit_of(path, ranges))
    assert found.converged
    assert normalised_error(found, rate) < 16.3  # 99.9 % of a chi-square of three
    assert (found.sigma < noise).all()
    assert 0.85 < found.reduced_chi_square < 1.15
