"""What became of a case. The numbers are stored in result files, so they never change."""

from enum import IntEnum


class Status(IntEnum):
    """Outcome of one case: 0 is good, and anything else says why its numbers are missing."""

    OK = 0
    NOT_CONVERGED = 1
    UNSTABLE = 2
    NOT_FINITE = 3
    OUT_OF_RANGE = 4
    REENTERED = 5
    STEP_TOO_SMALL = 6
    NO_DATA = 7
    NO_FIT = 8
    OUT_OF_FUEL = 9
    TOO_MANY_SLEWS = 10
