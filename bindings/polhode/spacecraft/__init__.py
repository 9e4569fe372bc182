"""One description of a spacecraft, shared by every analysis."""

from polhode.spacecraft.body import Body, FuelTableRow, Tank
from polhode.spacecraft.booms import Boom, Cylinder, Sphere, Wire
from polhode.spacecraft.spacecraft import Spacecraft

__all__ = ["Body", "Boom", "Cylinder", "FuelTableRow", "Spacecraft", "Sphere", "Tank", "Wire"]
