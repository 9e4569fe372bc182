"""Simulated records of boom anomalies, whose motion comes from MuJoCo and not from Polhode."""

import erfa
import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

import polhode
from polhode.estimation.uncertain import Prior
from tests.attitude.multibody_run import MultibodyRun
from tests.mass.multibody import mujoco

EPOCH, _EPOCH_JD = "2025-04-10T12:00:00 TT", 2460776.0
"""When the event happens. The body's axes are then those of GCRS."""


def tolerances(spacecraft, moment=0.01, boom_mass=0.02, fuel=0.03, cm_height_m=0.0, damping=0.0):
    """Errors of a description, by key within the spacecraft. `damping` is a greatest factor."""
    found = {f"body.inertia_kg_m2[{i}][{i}]": {"relative_sigma": moment} for i in range(3)}
    for name, design in spacecraft.boom_designs.items():
        for index, segment in enumerate(design):
            key = "density_kg_m" if segment.shape == "wire" else "mass_kg"
            found[f"boom_designs.{name}[{index}].{key}"] = {"relative_sigma": boom_mass}
    if spacecraft.tanks:
        found["fuel_fraction"] = {"sigma": fuel}
    if cm_height_m:
        found["body.cm_m[2]"] = {"sigma": cm_height_m}
    if damping:
        found["hinge_damping_n_m_s"] = {"log_uniform": [1 / damping, damping], "factor": True}
    return found


def as_built(spacecraft, uncertain, rng):
    """A spacecraft that differs from its description by one draw of these errors."""
    prior = Prior(uncertain, spacecraft)
    return spacecraft.with_values(prior.values(rng.normal(size=(1, len(prior))))).select(0)


class Truth:
    """The motion from `start_s` to `end_s` after an event in a steady spin at time zero.

    `boom` is cut at `break_m`, or has been stuck at `deployed_m` all along. `kick` is an angular
    impulse on the hub, in body axes, as a fraction of the momentum. One link makes each boom a rod,
    and several make it a limp wire.
    """

    def __init__(
        self, spacecraft, spin_deg_s, end_s, *, start_s=0.0, boom=None, break_m=None,
        deployed_m=None, kick=None, links=1, steps_per_turn=120,
    ):  # fmt: skip
        if deployed_m is not None:
            spacecraft = spacecraft.with_values({f"booms.{boom}.deployed_m": deployed_m})
        rest, step = polhode.equilibrium(spacecraft), 360 / abs(spin_deg_s) / steps_per_turn
        run = MultibodyRun(spacecraft, spin_deg_s * rest.spin_axis, step, links=links)
        if break_m is not None:
            run.happen(polhode.Event(time_s=0, boom=boom, break_m=break_m))
        if kick is not None:
            momentum = np.linalg.eigvalsh(rest.inertia_kg_m2)[-1] * np.radians(abs(spin_deg_s))
            run.happen(polhode.Event(time_s=0, angular_impulse_n_m_s=momentum * np.array(kick)))
        first, last = int(start_s / step), int(end_s / step) + 2
        if first:
            run.advance(first * step)
        states = np.empty((last - first, 7))
        for state in states:
            state[:4], state[4:] = run.data.qpos[3:7], run.data.qvel[3:6]
            mujoco.mj_step(run.model, run.data)
        assert not any(warning.number for warning in run.data.warning), "take more steps per turn"
        self.start_s, self.end_s, self._times = start_s, end_s, step * np.arange(first, last)
        self._attitude = Rotation.from_quat(states[:, :4], scalar_first=True)
        self.rate_deg_s = CubicSpline(self._times, np.degrees(states[:, 4:]))

    def gyro(self, step_s, noise_deg_s, rng, bias_deg_s=0.0, scale=1.0, misalignment_deg=(0, 0, 0)):
        """The times, and a gyro's readings then."""
        times = np.arange(self.start_s, self.end_s + 1e-9, step_s)
        axes = Rotation.from_rotvec(misalignment_deg, degrees=True)
        rates = axes.apply(self.rate_deg_s(times), inverse=True)
        return times, rng.normal(scale * rates + bias_deg_s, noise_deg_s)

    def sun_pulses(self, noise_s, noise_deg, rng, azimuth_deg=0.0):
        """When the Sun crosses a slit that has body Z as its edge, and its angle from Z then."""
        ends = -erfa.epv00(_EPOCH_JD, self._times[[0, -1]] / 86400)[0]["p"]
        seen = self._attitude.apply(np.linspace(*ends, len(self._times)), inverse=True)
        seen = Rotation.from_euler("z", -azimuth_deg, degrees=True).apply(seen)
        times = CubicSpline(self._times, seen[:, 1]).roots(extrapolate=False)
        x, _, z = CubicSpline(self._times, seen)(times).T
        kept = (x > 0) & (times >= self.start_s) & (times <= self.end_s)
        angles = np.degrees(np.arctan2(x, z))
        return rng.normal(times[kept], noise_s), rng.normal(angles[kept], noise_deg)


def write_gyro(path, times, rates):
    return _write(path, "time_s,wx_deg_s,wy_deg_s,wz_deg_s", times, rates)


def write_sun(path, times, angles):
    return _write(path, "time_s,sun_angle_deg", times, angles)


def _write(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), "%.7f", ",", header=header, comments="")
    return path
