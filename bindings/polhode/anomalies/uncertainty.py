"""The assumed tolerances of a spacecraft's description, of the event and of the gyro."""

from typing import Annotated

from pydantic import Field

from polhode.core.model import Model
from polhode.core.quantity import NonNegative

Tolerance = Annotated[float, Field(ge=0)]


class ModelUncertainty(Model):
    """Standard deviations by group, which a break search integrates out. Defaults are assumed."""

    moment_sigma: NonNegative = 0.02
    """Of each of the body's three moments of inertia, as a fraction of it."""
    principal_axis_sigma_deg: NonNegative = 0.05
    """Of the tilt of the body's principal axes, about each axis across the nominal one."""
    body_mass_sigma: NonNegative = 0.005
    """Of the body's mass, as a fraction of it."""
    fuel_fraction_sigma: NonNegative = 0.05
    """Of `spacecraft.fuel_fraction`; the normal is cut off at empty and at full."""
    cm_height_sigma_m: NonNegative = 0.005
    """Of the height of body and fuel together, along the nominal axis."""
    root_sigma_m: NonNegative = 0.0003
    """Of each coordinate of each boom's root, independently."""
    wire_density_sigma: NonNegative = 0.01
    """Of the wires' density, as a fraction of it: one log-normal factor for all wires."""
    boom_mass_sigma: NonNegative = 0.03
    """Of the mass of each design's wire, and of each of its other segments, as a fraction."""
    damping_sigma: Tolerance = 0.7
    """Of the logarithm of the hinge damping: 0.7 is a factor of two. A damping of 0 is taken as
    unknown, with three times this sigma about a decay time of two days."""
    spin_rate_sigma: NonNegative = 0.002
    """Of `spin_rate_deg_s`, as a fraction of it."""
    event_time_sigma_s: Tolerance = 1.0
    """Of `event_time_s`."""
    impulse_sigma_n_s: Tolerance | None = None
    """Of each component of the impulse that the event gave. Unless given, it is as large as the
    telemetry suggests, and 0.001 in the change of spin rate."""
    gyro_alignment_sigma_deg: Tolerance = 0.05
    """Of the gyro's misalignment, about each axis."""
    gyro_scale_sigma: Annotated[float, Field(ge=0, lt=1)] = 0.001
    """Of the scale of each of its axes, as a fraction."""
    gyro_bias_sigma_deg_s: Tolerance = 0.01
    """Of the bias of each of its axes."""

    @property
    def assumed_impulse_n_s(self) -> float:
        """1 sigma of the impulse where nothing can tell it: 0.1 mg of debris at 10 km/s."""
        return 1e-3 if self.impulse_sigma_n_s is None else self.impulse_sigma_n_s
