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
PHASE_ERROR = 13  # estimated likewise, for direct integration from a phase that was made up
RECORDED = 14  # the columns up to here are copied out at each output time

TIME = 14
STEP = 15  # the direct integrator's next step
DIRECT_UNTIL = 16
NEXT_OUTPUT = 17
STATUS = 18
DIRECT_STEPS = 19
AVERAGED_STEPS = 20

AVERAGING = 21  # 1 while the mean state below, rather than the state, is current
MEAN = 22  # 7: inertial momentum, log nutation, the slug's mean inertial rate
DRIFT = 29  # 4: the last rates of momentum and log nutation
FAMILY = 33  # +1 when the momentum circles the major axis, -1 the minor
SENSE = 34  # which end of that axis
FREE_SLUG = 35  # J if the slug stays out of the nutation, 0 if it moves with the body
PATH = 36  # how far the momentum has moved, relative to itself
HANDOVERS = 37  # how often averaging has handed the case over
HANDOVER_DEBT = 38  # the time until which the error of the last hand-over is being paid off
COLUMNS = 39

START_AGAIN = -1  # a STATUS: the case needs its true phase, so it must be direct from time zero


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
