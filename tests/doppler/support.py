"""The published simulation, and a plain NumPy version of the model to hold the filter against."""

import functools

import numpy as np
from scipy.spatial.transform import Rotation

import polhode
from polhode.doppler.table import QUATERNION, RATE, SATELLITE_STATE, STATE, table_columns
from polhode_scenarios.execution.plan import load

C = 299_792_458.0
MMS = load("mms-doppler").scenario
CRAFT = polhode.Spacecraft(antennas_m=MMS.spacecraft.antennas_m)
TRUE_CM, PRIOR_CM = np.array([0.04, -0.04, 0.6]), np.array([0.0, 0.0, 0.6])
PAPER = {"solve_for": "xy", "measurement_model": "paper", "receiver_clock": "known"}
PAPER |= {"weighting": "uniform", "phase_centre_sigma_m": 0.0, "time_offset_sigma_s": 0.0}
PAPER |= {"prior_sigma_m": 0.1, "solve_time_offset": False}


def settings(**changes):
    """Filter settings for recorded measurements, under the paper's assumptions."""
    return polhode.Doppler(**{"prior_cm_m": PRIOR_CM, "noise": 1e-10} | PAPER | changes)


def simulated(truth=(), **changes):
    """The same with ten minutes of simulation, whose keys `truth` changes."""
    usual = {"cm_m": TRUE_CM, "start": "2015-08-13T04:00:00Z", "duration_s": 600, "noise": 1e-10}
    usual |= {"channels": 7, "momentum_direction": [0.0, -0.4, 0.9]}
    return settings(simulation=polhode.DopplerSimulation(**usual | dict(truth)), **changes)


def estimate(doppler, **options):
    return polhode.estimate_cm(CRAFT, doppler, **{"orbit": MMS.orbit} | options)


def simulate(doppler):
    return polhode.simulate_doppler(CRAFT, doppler, orbit=MMS.orbit)


@functools.cache
def measurements(**truth):
    return simulate(simulated(truth))


def arrays(data):
    """The arguments of `DopplerMeasurements.from_arrays` that give `data`."""
    columns = table_columns(data)
    groups = {
        "quaternion": QUATERNION,
        "rate_deg_s": RATE,
        "position_km": STATE[:3],
        "velocity_km_s": STATE[3:],
        "satellite_position_km": SATELLITE_STATE[:3],
        "satellite_velocity_km_s": SATELLITE_STATE[3:],
    }
    found = {key: np.column_stack([columns[n] for n in names]) for key, names in groups.items()}
    return found | {key: getattr(data, key) for key in ("time", "satellite", "antenna", "doppler")}


def changed(data, **columns):
    return polhode.DopplerMeasurements.from_arrays(**arrays(data) | columns)


def shifts(data, cm):
    """The Doppler shifts, worked in inertial axes where the engine works in the body's."""
    a = arrays(data)
    turn = Rotation.from_quat(a["quaternion"])
    arm = np.array([CRAFT.antennas_m[name] for name in data.antenna]) - cm
    sight = 1e3 * (a["satellite_position_km"] - a["position_km"]) - turn.apply(arm)
    velocity = 1e3 * (a["satellite_velocity_km_s"] - a["velocity_km_s"])
    velocity -= turn.apply(np.cross(np.radians(a["rate_deg_s"]), arm))
    return -(velocity * sight).sum(axis=1) / np.linalg.norm(sight, axis=1) / C


def linearised(data, axes=2):
    """Residuals at the prior, and the sensitivity matrix by central differences."""
    steps = np.eye(3)[:axes]
    rows = [(shifts(data, PRIOR_CM + step) - shifts(data, PRIOR_CM - step)) / 2 for step in steps]
    return data.doppler - shifts(data, PRIOR_CM), np.transpose(rows)


def kalman(data, axes=2, limit=np.inf):
    """The textbook filter in covariance form: the offset, its covariance and who was used."""
    x, covariance, history = np.zeros(axes), 0.1**2 * np.eye(axes), []
    for residual, h in zip(*linearised(data, axes), strict=True):
        variance, innovation = h @ covariance @ h + 1e-10**2, residual - h @ x
        if used := innovation**2 <= limit**2 * variance:
            gain = covariance @ h / variance
            x, covariance = x + gain * innovation, covariance - np.outer(gain, gain) * variance
        history.append((x, covariance, used))
    return map(np.array, zip(*history, strict=True))


def assert_same(first, second, but=()):
    others = second.datasets()
    for name, dataset in first.datasets().items():
        if name not in but:
            np.testing.assert_array_equal(dataset.values, others[name].values, err_msg=name)


def write_table(path, data, columns=None):
    from polhode.formats.tables.writer import write_table

    everything = table_columns(data)
    write_table(path, [{name: everything[name] for name in columns or everything}])
    return path
