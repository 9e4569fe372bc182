"""Where one case stands, as a row of floats. It is all that a run needs to carry on exactly."""

from polhode_engine.block import Floats
from polhode_engine.jit import kernel

# The state: body rate, slug rate relative to the body, attitude. Once the phase is lost, it is
# one member of the family of states that share its momentum and energy.
RATE = 0
SLUG_RATE = 3
ATTITUDE = 6
STATE_SIZE = 10

AVERAGED_TIME = 10  # seconds covered by averaging so far; the phase is known while this is 0
AVERAGING_ERROR = 11  # estimated, relative to the momentum
SENSE_LOST = 12  # 1 after crossing the separatrix without the phase
RECORDED = 13  # the columns up to here are copied out at each output time

TIME = 13
STEP = 14  # the direct integrator's next step
DIRECT_UNTIL = 15
NEXT_OUTPUT = 16
STATUS = 17
DIRECT_STEPS = 18
AVERAGED_STEPS = 19

AVERAGING = 20  # 1 while the mean state below, rather than the state, is current
MEAN = 21  # 7: inertial momentum, log nutation, the slug's mean inertial rate
DRIFT = 28  # 4: the last rates of momentum and log nutation
FAMILY = 32  # +1 when the momentum circles the major axis, -1 the minor
SENSE = 33  # which end of that axis
FREE_SLUG = 34  # J if the slug stays out of the nutation, 0 if it moves with the body
PATH = 35  # how far the momentum has moved, relative to itself
HANDOVERS = 36  # how often averaging has handed the case over
HANDOVER_DEBT = 37  # the time until which the error of the last hand-over is being paid off
COLUMNS = 38


@kernel
def output_due(progress: Floats, times: Floats) -> bool:
    """Whether the case stands at its next output time."""
    index = int(progress[NEXT_OUTPUT])
    return index < len(times) and times[index] <= progress[TIME]


@kernel
def record(progress: Floats, times: Floats, history: Floats) -> None:
    """Copy out the state if an output is due."""
    while output_due(progress, times):
        for column in range(RECORDED):
            history[int(progress[NEXT_OUTPUT]), column] = progress[column]
        progress[NEXT_OUTPUT] += 1.0


@kernel
def next_stop(progress: Floats, times: Floats, limit: float) -> float:
    """The next output time, or `limit` if that comes first."""
    index = int(progress[NEXT_OUTPUT])
    return times[index] if index < len(times) and times[index] < limit else limit
