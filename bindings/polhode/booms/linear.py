"""The motion of hub, booms and slug, linearised about an equilibrium.

Time is in radians of spin, and vectors are in a frame (x, y, s) whose third axis is the spin's.
Each boom swings by two angles: lag, forward in the spin plane, and flap, out of it toward s. The
state is the momentum across s (its size is constant), the angles, their rates, and the slug's
relative rate.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polhode.core.geometry import unit
from polhode.core.quantity import Floats, floats, per_case
from polhode.mass.packing import Packed
from polhode.mass.solver import solve
from polhode.spacecraft import Spacecraft

# No root may be much faster, per radian of spin, or its rounding errors would swamp the others.
# A boom or a slug that its damper stops so quickly only creeps, whatever its inertia.
_FASTEST_ROOT = 1e6
_ACROSS_SPIN = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 0]])  # s x


@dataclass(frozen=True)
class Spinner:
    """Equilibria, with the cases on the first axis and the booms on the last."""

    status: NDArray[np.int8]
    frame: Floats
    """The rows x, y and s, in body axes."""
    mass: Floats
    cm: Floats
    """In body axes, unlike the rest."""
    inertia: Floats
    outward: Floats
    """Each boom's direction, `[case, xyz, boom]`."""
    radius: Floats
    height: Floats
    """With `radius`, where the root is from the centre of mass."""
    first_moment: Floats
    swing_inertia: Floats
    """The second moment about the root, less the part that turns with the hub."""
    hinge_damping: Floats
    slug: Floats
    """Its inertia and viscosity, or no columns."""

    @property
    def swings(self) -> NDArray[np.bool_]:
        """Which booms do: not one of no length, nor a stump that is wider than it is long."""
        centrifugal = self.first_moment * self.radius
        return (centrifugal > 0) & (self.swing_inertia > centrifugal / _FASTEST_ROOT**2)

    def take(self, cases: Any, booms: Any) -> Self:
        """Some of the cases, with only some of the booms free."""
        parts = {f.name: getattr(self, f.name)[cases] for f in dataclasses.fields(self)}
        own = ("outward", "radius", "height", "first_moment", "swing_inertia", "hinge_damping")
        return type(self)(**parts | {name: parts[name][..., booms] for name in own})


def settled_spinner(spacecraft: Spacecraft, packed: Packed, spin_rate_deg_s: ArrayLike) -> Spinner:
    """Solve for the equilibria of `packed`. Only the dampers are read from `spacecraft`."""
    names = "mass_kg", "cm_m", "inertia_kg_m2", "boom_root_m", "boom_direction", "boom_moments"
    found = solve(packed, *names)
    axis = found["spin_axis"]
    y = unit(np.cross(axis, np.eye(3)[np.argmin(np.abs(axis), axis=1)]))
    frame = np.stack([np.cross(y, axis), y, axis], axis=1)
    arm = frame @ (found["boom_root_m"] - found["cm_m"][:, None]).mT
    outward = frame @ found["boom_direction"].mT
    _, first, second, radial = np.moveaxis(found["boom_moments"], -1, 0)
    rate = np.radians(floats(spin_rate_deg_s))
    hinges = [spacecraft.hinge_damping(name) / rate for name in spacecraft.booms]
    damper = spacecraft.damper
    slug = [damper.inertia_kg_m2, floats(damper.viscosity_n_m_s) / rate] if damper else []
    return Spinner(
        status=found["status"].astype(np.int8),
        frame=frame,
        mass=found["mass_kg"],
        cm=found["cm_m"],
        inertia=frame @ found["inertia_kg_m2"] @ frame.mT,
        outward=outward,
        radius=(arm * outward).sum(axis=1),
        height=arm[:, 2],
        first_moment=first,
        swing_inertia=second - radial,
        hinge_damping=_columns(hinges, packed.cases),
        slug=_columns(slug, packed.cases),
    )


class LinearMotion:
    """The matrices of spinners whose booms all swing. Lag angles come before flap angles.

    With w the hub's extra rate, a the angles and z their rates followed by the slug's,

        momentum = I w + G a + C z                momentum' = s x (J w - momentum)
        C^T w' + mass z' = G^T w - stiffness a - (gyroscopic + damping) z

    G is the `gradient` of the momentum with the angles, and C the inertial `coupling`.
    """

    def __init__(self, spinner: Spinner) -> None:
        self.spinner = spinner
        p, q, outward = spinner.first_moment, spinner.swing_inertia, spinner.outward
        cases, booms = p.shape
        speeds = 2 * booms + (3 if spinner.slug.size else 0)
        lag, flap, slug = slice(booms), slice(booms, 2 * booms), slice(2 * booms, speeds)
        self.angles, self.speeds = slice(2, 2 + 2 * booms), slice(2 + 2 * booms, None)

        forward = _ACROSS_SPIN @ outward
        centrifugal, axial = p * spinner.radius, (p * spinner.height)[:, None]
        lever = (centrifugal + q)[:, None]
        self.gradient = np.concatenate([-axial * forward, -lever * outward], axis=2)
        self.coupling = np.zeros((cases, 3, speeds))
        self.coupling[..., lag], self.coupling[..., flap] = -axial * outward, -lever * forward
        self.coupling[:, 2, lag] = centrifugal + q

        # The hub recoils from each swing, since the centre of mass stays where it is.
        share = p / np.sqrt(spinner.mass)[:, None]
        recoil = share[:, None] * forward
        recoil_mass = recoil.mT @ recoil
        self.stiffness = _diagonal(np.concatenate([centrifugal, centrifugal + q], axis=1))
        self.stiffness[:, lag, lag] += recoil_mass
        self.damping, own_mass = np.empty((2, cases, speeds))
        self.damping[:, lag] = self.damping[:, flap] = spinner.hinge_damping
        own_mass[:, lag] = own_mass[:, flap] = np.maximum(q, spinner.hinge_damping / _FASTEST_ROOT)
        self.gyroscopic = np.zeros((cases, speeds, speeds))
        self.gyroscopic[:, lag, lag] = -2 * recoil.mT @ (_ACROSS_SPIN @ recoil)
        self.loss = self.damping.copy()
        """The power dissipated, over the square of each component of z."""
        if spinner.slug.size:
            inertia, viscosity = spinner.slug[:, :1], spinner.slug[:, 1:]
            # Beyond the limit, the slip and with it the loss fall as the viscosity rises.
            excess = np.maximum(viscosity / (_FASTEST_ROOT * inertia), 1.0)
            own_mass[:, slug], self.damping[:, slug] = inertia, viscosity / excess
            self.loss[:, slug] = viscosity / excess**2
            self.coupling[..., slug] = inertia[..., None] * np.eye(3)
            self.gyroscopic[:, slug, slug] = inertia[..., None] * _ACROSS_SPIN
        self.mass = _diagonal(own_mass)
        self.mass[:, lag, lag] -= recoil_mass
        self.mass[:, flap, flap] -= share[:, :, None] * share[:, None]

        self.spin_moment = spinner.inertia[:, 2, 2]
        self._compliance = np.linalg.inv(spinner.inertia)
        momentum = np.broadcast_to(np.eye(3, 2), (cases, 3, 2))
        self.hub_rate = self._compliance @ np.concatenate(
            [momentum, -self.gradient, -self.coupling], axis=2
        )
        """w from the state."""
        springs = np.diagonal(self.stiffness, axis1=1, axis2=2)
        across = np.repeat(1 / self.spin_moment[:, None], 2, axis=1)
        self.scale = np.sqrt(np.concatenate([across, springs, own_mass], axis=1))
        """Of each part of the state, so that its square is about its energy."""

    def state_matrix(self) -> Floats:
        """The rate of the scaled state, from the scaled state."""
        cases, size = self.scale.shape
        angles, speeds, swings = self.angles, self.speeds, self.gradient.shape[2]
        swing_rates = slice(speeds.start, speeds.start + swings)
        matrix = np.zeros((cases, size, size))
        turning = _ACROSS_SPIN @ (self.spin_moment[:, None, None] * self.hub_rate - np.eye(3, size))
        matrix[:, :2] = turning[:, :2]
        matrix[:, angles, swing_rates] = np.eye(swings)

        turning[..., swing_rates] -= self.gradient
        reaction = self.coupling.mT @ self._compliance
        force = -reaction @ turning
        force[:, :swings] += self.gradient.mT @ self.hub_rate
        force[:, :swings, angles] -= self.stiffness
        force[..., speeds] -= self.gyroscopic + _diagonal(self.damping)
        # Scaled before it is inverted, since a stub's inertia may be 1e-20 of a whole boom's.
        weight = 1 / self.scale[:, speeds, None]
        mass = (self.mass - reaction @ self.coupling) * (weight * weight.mT)
        matrix *= self.scale[:, :, None]
        matrix[:, speeds] = np.linalg.inv(mass) @ (weight * force)
        matrix /= self.scale[:, None]
        return matrix

    def stability_margin(self) -> Floats:
        """The spin moment less the largest across it, with the booms following a tilted axis."""
        gradient = self.gradient[:, :2]
        of_booms = gradient @ np.linalg.solve(self.stiffness, gradient.mT)
        (xx, xy), (_, yy) = np.moveaxis(self.spinner.inertia[:, :2, :2] + of_booms, 0, -1)
        return floats(self.spin_moment - (xx + yy) / 2 - np.hypot((xx - yy) / 2, xy))


def _diagonal(values: Floats) -> Floats:
    return values[..., None] * np.eye(values.shape[-1])


def _columns(values: list[Any], cases: int) -> Floats:
    return floats([per_case(value, cases) for value in values]).reshape(-1, cases).T
