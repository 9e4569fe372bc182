"""A propagation with free booms, repeated in MuJoCo."""

import numpy as np

import polhode
from tests.mass.multibody import mujoco, multibody


class MultibodyRun:
    """Starts with the booms in equilibrium. A sliding boom stands for a tip on a massless wire.

    With several links to a boom, only the hub can be struck, and a boom breaks only while straight.
    """

    def __init__(self, spacecraft, rate_deg_s, step_s, sliding=None, links=1):
        self._step_s, self._sliding, self._links = step_s, sliding, links
        self._build(spacecraft)
        rest = polhode.equilibrium(spacecraft)
        mujoco.mj_kinematics(self.model, self.data)
        for body, direction in zip(self._bodies, rest.boom_direction, strict=True):
            x, y, z = direction @ self.data.xmat[body].reshape(3, 3)
            first = self.model.jnt_qposadr[self.model.body_jntadr[body]]
            self.data.qpos[first : first + 2] = np.arctan2(y, x), -np.arcsin(z)
        self.data.qvel[3:6] = np.radians(rate_deg_s)

    def _build(self, spacecraft):
        dampings = [spacecraft.hinge_damping(name) for name in spacecraft.booms]
        self._spacecraft = spacecraft
        self.model = multibody(spacecraft, dampings, self._sliding, self._links)
        self.model.opt.timestep, self.data = self._step_s, mujoco.MjData(self.model)
        self._bodies = np.flatnonzero(
            (self.model.body_jntnum >= 2) & (self.model.body_parentid == 1)
        )

    def _body(self, boom):
        return self._bodies[list(self._spacecraft.booms).index(boom)]

    def _push(self, generalised_impulse):
        change = np.zeros((1, self.model.nv))
        mujoco.mj_solveM(self.model, self.data, change, generalised_impulse[None])
        return change[0]

    def happen(self, event):
        """A break or an impulse."""
        if event.break_m is not None:
            before = self.data
            self._build(
                self._spacecraft.with_values({f"booms.{event.boom}.break_m": event.break_m})
            )
            self.data.qpos[:], self.data.qvel[:] = before.qpos, before.qvel
            return
        mujoco.mj_forward(self.model, self.data)
        body = self._body(event.boom) if event.boom else 1
        place = [event.distance_m, 0, 0] if event.boom else event.position_m
        hub, impulse = self.data.xmat[1].reshape(3, 3), np.zeros(self.model.nv)
        force, torque, place = (
            np.zeros(3) if given is None else np.array(given)
            for given in (event.impulse_n_s, event.angular_impulse_n_m_s, place)
        )
        point = self.data.xpos[body] + self.data.xmat[body].reshape(3, 3) @ place
        mujoco.mj_applyFT(self.model, self.data, hub @ force, hub @ torque, point, body, impulse)
        self.data.qvel += self._push(impulse)

    def slide(self, speed_m_s):
        """Set the sliding boom's speed, by an impulse between it and the hub."""
        mujoco.mj_forward(self.model, self.data)
        slider = self.model.body_dofadr[self._body(self._sliding)] + 2
        change = self._push(np.eye(self.model.nv)[slider])
        self.data.qvel += change * (speed_m_s - self.data.qvel[slider]) / change[slider]

    def advance(self, span_s):
        """The hub's rate in deg/s and the booms' directions, after this long."""
        mujoco.mj_step(self.model, self.data, round(span_s / self._step_s))
        mujoco.mj_kinematics(self.model, self.data)
        along = self.data.xmat[self._bodies].reshape(-1, 3, 3)[..., 0]
        return np.degrees(self.data.qvel[3:6]), along @ self.data.xmat[1].reshape(3, 3)
