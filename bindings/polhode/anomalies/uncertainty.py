"""The assumed tolerances of a spacecraft's description, of the event and of the gyro."""

from typing import Annotated

from pydantic import Field

from polhode.core.model import Model
from polhode.core.quantity import NonNegative

Tolerance = Annotated[float, Field(ge=0)]


class ModelUncertainty(Model):
    """The tolerances of the spacecraft's description, each as 1 sigma. The defaults are assumed."""

    moment_sigma: NonNegative = 0.02
    """1 sigma of each of the body's three moments of inertia, as a fraction."""
    principal_axis_sigma_deg: NonNegative = 0.05
    """1 sigma of the tilt of the body's principal axes, about each transverse axis."""
    body_mass_sigma: NonNegative = 0.005
    """1 sigma of the body's mass, as a fraction."""
    fuel_fraction_sigma: NonNegative = 0.05
    """1 sigma of `spacecraft.fuel_fraction`; the distribution is truncated at empty and at full."""
    cm_height_sigma_m: NonNegative = 0.005
    """1 sigma of the height of the centre of mass of body and fuel, along the nominal axis."""
    root_sigma_m: NonNegative = 0.0003
    """1 sigma of each coordinate of each boom's root, independently."""
    wire_density_sigma: NonNegative = 0.01
    """1 sigma of the wires' density, as a fraction. One log-normal factor applies to all wires."""
    boom_mass_sigma: NonNegative = 0.03
    """1 sigma of the mass of each design's wire, and of each of its other segments, as a
    fraction."""
    damping_sigma: Tolerance = 0.7
    """1 sigma of the logarithm of the hinge damping: 0.7 is a factor of two. A damping of 0 is
    taken as unknown, with three times this sigma about a decay time of two days."""
    spin_rate_sigma: NonNegative = 0.002
    """1 sigma of `spin_rate_deg_s`, as a fraction."""
    event_time_sigma_s: Tolerance = 1.0
    """1 sigma of `event_time_s`."""
    impulse_sigma_n_s: Tolerance | None = None
    """1 sigma of each component of the event's impulse. By default it is scaled to the ringing in
    the telemetry, and is 0.001 for an observed change of spin rate."""
    gyro_alignment_sigma_deg: Tolerance = 0.05
    """1 sigma of the gyro's misalignment, about each axis."""
    gyro_scale_sigma: Annotated[float, Field(ge=0, lt=1)] = 0.001
    """1 sigma of the scale factor of each gyro axis, as a fraction."""
    gyro_bias_sigma_deg_s: Tolerance = 0.01
    """1 sigma of the bias of each gyro axis."""

    @property
    def assumed_impulse_n_s(self) -> float:
        """1 sigma of the impulse where nothing can tell it: 0.1 mg of debris at 10 km/s."""
        return 1e-3 if self.impulse_sigma_n_s is None else self.impulse_sigma_n_s
