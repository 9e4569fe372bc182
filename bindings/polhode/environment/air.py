"""What every atmosphere model becomes once time zero is fixed."""

from abc import ABC, abstractmethod

import numpy as np

from polhode.core.quantity import Floats


class Air(ABC):
    """Density as a function of seconds from time zero and of GCRS position."""

    expensive = False
    """Whether to sample it less often where it is negligible."""
    scale_height_m = 25e3
    """About the smallest scale height that an orbit meets before its last revolutions."""

    @abstractmethod
    def log_density(self, seconds: Floats, segment_s: Floats, position: Floats) -> Floats:
        """ln(kg/m3) at `position[3, n]`, from the segments that contain `segment_s`."""

    def approximate(self, seconds: Floats, segment_s: Floats, position: Floats) -> Floats:
        """Like `log_density`, but within 1e-4 if that is cheaper."""
        return self.log_density(seconds, segment_s, position)

    def scale_height_at(self, height_m: Floats) -> Floats | float:
        """About the height over which density falls by a factor e."""
        return self.scale_height_m

    def discontinuities(self, start_s: float, stop_s: float) -> Floats:
        """When a new smooth segment starts, after the first time and up to the second."""
        return np.empty(0)

    def covered_until(self, start_s: float) -> float:
        """How far the data reach without a gap from `start_s`."""
        return np.inf

    def require(self, start_s: float, stop_s: float) -> None:  # noqa: B027 (constants cover all)
        """Raise InputError if the data do not cover this span, and report what was filled in."""
