import polhode.estimation.inspection
import polhode.estimation.telemetry

from .ccsds.writer import write_aem as write_aem
from .ccsds.writer import write_oem as write_oem
from .description import Description as Description
from .elements.element_set import ElementSet as ElementSet
from .gnss.antex import SatelliteAntenna as SatelliteAntenna
from .gnss.antex import read_antex as read_antex
from .gnss.rinex_navigation import BroadcastOrbits as BroadcastOrbits
from .gnss.rinex_navigation import read_rinex_navigation as read_rinex_navigation
from .gnss.rinex_observation import Observations as Observations
from .gnss.rinex_observation import read_rinex_observations as read_rinex_observations
from .gnss.sp3 import PreciseOrbits as PreciseOrbits
from .gnss.sp3 import read_sp3 as read_sp3
from .gnss.sp3 import write_sp3 as write_sp3
from .reading import read_attitude as read_attitude
from .reading import read_elements as read_elements
from .reading import read_ephemeris as read_ephemeris
from .segments import AttitudeSegment as AttitudeSegment
from .segments import EphemerisSegment as EphemerisSegment
from .space_weather import SpaceWeather as SpaceWeather
from .space_weather import read_space_weather as read_space_weather

inspect = polhode.estimation.inspection.inspect
read_gyro = polhode.estimation.telemetry.read_gyro
