"""The attitude thrusters."""

from polhode.core.model import Model
from polhode.core.quantity import Positive


class Thrusters(Model):
    """The thrusters that slew the spin axis and change the spin rate, with the tanks' fuel."""

    moment_arm_m: Positive
    """Their torque divided by their total thrust."""
    specific_impulse_s: Positive
    """Their effective specific impulse, with any loss from firing in pulses."""
