import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import polhode
from tests.doppler.support import (
    CRAFT,
    MMS,
    PRIOR_CM,
    TRUE_CM,
    C,
    changed,
    estimate,
    linearised,
    measurements,
    settings,
    simulated,
)

MU, GEOID_RATE = 3.986004418e14, 6.969290134e-10


def ellipse(axis, e, tilt, phase):
    """A function of time: position, velocity, and the GPS clock's periodic relativistic term."""
    motion = np.sqrt(MU / axis**3)
    plane = np.array([[1, 0, 0], [0, np.cos(tilt), np.sin(tilt)]]) * [[1], [np.sqrt(1 - e * e)]]

    def at(t):
        mean = phase + motion * t
        anomaly = brentq(lambda x: x - e * np.sin(x) - mean, mean - 1, mean + 1, xtol=1e-15)
        cosine, sine = np.cos(anomaly), np.sin(anomaly)
        velocity = axis * motion / (1 - e * cosine) * np.array([-sine, cosine]) @ plane
        clock_s = -4.442807633e-10 * e * np.sqrt(axis) * sine  # IS-GPS-200
        return axis * np.array([cosine - e, sine]) @ plane, velocity, clock_s

    return at


@pytest.mark.parametrize("phase", [0.3, 1.5, 2.8, 4.0, 5.5])
def test_the_precise_shift_is_the_rate_of_the_sent_phase(phase):
    """The light-time equation is solved outright and differentiated numerically."""
    receiver, satellite = ellipse(4.2e7, 0.8, 0.5, 0.1), ellipse(2.656e7, 0.02, 1.0, phase)
    drift, antenna = 2e-11, np.array([1.6, 0.0, 0.0])

    def sent_less_received_s(t):
        spun = 1.6 * np.array([np.cos(0.03 * t), np.sin(0.03 * t), 0])
        place, delay = receiver(t)[0] + spun, 0.0
        for _ in range(5):
            delay = np.linalg.norm(satellite(t - delay)[0] - place) / C
        return -delay + drift * (t - delay) + satellite(t - delay)[2]

    rate = np.dot([1, -8, 8, -1], [sent_less_received_s(t) for t in (-2, -1, 1, 2)]) / 12
    (position, velocity, _), (far, far_velocity, _) = receiver(0), satellite(0)
    own = GEOID_RATE - (MU / np.linalg.norm(position) + velocity @ velocity / 2) / C**2
    data = polhode.DopplerMeasurements.from_arrays(
        time="2020-01-01T00:00:00Z",
        satellite="G01",
        antenna="a",
        doppler=[(rate - own) / (1 + own)],
        quaternion=[0, 0, 0, 1],
        rate_deg_s=[0, 0, np.degrees(0.03)],
        position_km=position / 1e3,
        velocity_km_s=velocity / 1e3,
        satellite_position_km=far / 1e3,
        satellite_velocity_km_s=far_velocity / 1e3,
        satellite_clock_drift=drift,
    )
    precise, paper = (
        polhode.estimate_cm(
            polhode.Spacecraft(antennas_m={"a": antenna}),
            polhode.Doppler(noise=1e-9, prior_sigma_m=1e-9, measurement_model=model),
            measurements=data,
        ).residual_rms_m_s
        for model in ("precise", "paper")
    )
    assert precise < 3e-6 and paper > 1e-3


def test_the_clock_is_removed_as_if_each_epoch_had_an_unknown_of_its_own():
    data = measurements(clock_drift=1e-7, clock_drift_sigma=1e-8)[:1401]
    found = estimate(settings(receiver_clock="per-epoch"), measurements=data)
    residual, h = linearised(data)
    epoch = np.unique(data.time, return_inverse=True)[1]
    design = np.column_stack([h / 1e-10, np.eye(epoch.max() + 1)[epoch]])
    covariance = np.linalg.inv(design.T @ design + np.diag([100, 100] + [0] * (epoch.max() + 1)))
    offset = covariance @ design.T @ residual / 1e-10
    assert_allclose((found.cm_m - PRIOR_CM)[:2], offset[:2], atol=1e-9)
    assert_allclose(found.covariance_m2[:2, :2], covariance[:2, :2], atol=1e-13)
    assert (found.rejected["alone"], found.measurements_used) == (1, 1400)
    assert found.noise_estimate / 1e-10 == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("clock", ["known", "per-epoch"])
def test_considered_phase_centres_give_the_spread_that_antenna_errors_cause(clock):
    """Each antenna is moved along each axis in turn, and the changes of the estimate are summed."""
    data, found = measurements(nutation_deg=20, step_s=9), []
    for name, position in CRAFT.antennas_m.items():
        moved = position + np.vstack([np.zeros(3), 0.01 * np.eye(3)])
        craft = polhode.Spacecraft(antennas_m=CRAFT.antennas_m | {name: moved})
        cm = polhode.estimate_cm(craft, settings(receiver_clock=clock), measurements=data).cm_m
        found += list(cm[1:] - cm[0])
    plain, wider = (
        estimate(settings(receiver_clock=clock, phase_centre_sigma_m=sigma), measurements=data)
        for sigma in (0.0, 0.01)
    )
    spread = np.transpose(found) @ found
    assert_allclose(wider.consider_covariance_m2, spread, atol=1e-11)
    assert_allclose(wider.covariance_m2, plain.covariance_m2 + spread, atol=1e-11)
    assert_allclose(wider.cm_m, plain.cm_m, atol=1e-15)


def test_with_simulated_antenna_errors_only_the_considered_covariance_is_honest():
    truth = {"antenna_offset_sigma_m": 0.02, "seed": np.arange(200), "duration_s": 200}
    told, untold = (estimate(simulated(truth, phase_centre_sigma_m=s)) for s in (0.02, 0.0))
    assert told.normalised_error.mean() == pytest.approx(2, abs=0.45)
    assert untold.normalised_error.mean() > 8


def test_an_offset_that_all_antennas_share_is_taken_for_the_centre_of_mass():
    offsets = dict.fromkeys(MMS.spacecraft.antennas_m, (0.01, 0.0, 0.0))
    found = estimate(simulated({"antenna_offsets_m": offsets, "noise": 0}, noise=1e-15))
    assert_allclose(found.cm_m, TRUE_CM - [0.01, 0, 0], atol=1e-8)


def test_a_receiver_clock_needs_measurements_in_order():
    data = changed(measurements(), time=measurements().time[::-1])
    with pytest.raises(polhode.InputError, match="in order of time"):
        estimate(settings(receiver_clock="per-epoch"), measurements=data)
