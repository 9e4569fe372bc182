"""Where one case stands, as a row of floats. It is all that a run needs to carry on exactly."""

from polhode_engine.algebra.block import Fields, Floats
from polhode_engine.compiler.jit import kernel

# The state: body rate, slug rate relative to the body, attitude. Once the phase is lost, it is
# one member of the family of states that share its momentum and energy.
_fields = Fields()
RATE = _fields.add(3)
SLUG_RATE = _fields.add(3)
ATTITUDE = _fields.add(4)
STATE_SIZE = _fields.size

AVERAGED_TIME = _fields.add()  # seconds covered by averaging; the phase is known while it is 0
AVERAGING_ERROR = _fields.add()  # the terms that it has left out, relative to the momentum
SENSE_LOST = _fields.add()  # 1 after crossing the separatrix without the phase
RIPPLE = _fields.add()  # how far the momentum swings about the mean, relative to it
SWINGING = _fields.add()  # 1 while the booms are free: the state is then the hub's, in body axes
CONFIGURATION = _fields.add()  # which of all the constants that a run has had are in force
RECORDED = _fields.size  # the columns up to here are copied out at each output time

TIME = _fields.add()
STEP = _fields.add()  # the direct integrator's next step
RESOLVE_UNTIL = _fields.add()  # the spin is resolved until then, and averaging tried after
UNTIL = _fields.add()  # every method stops there, for an event or a look at the booms
NEXT_OUTPUT = _fields.add()
STATUS = _fields.add()
DIRECT_STEPS = _fields.add()
AVERAGED_STEPS = _fields.add()
STIFF = _fields.add()  # 1 if direct steps are implicit
CROSSED = _fields.add()  # 1 if it has stopped at `integrators.boundary`; UNTIL is then its TIME

# Splitting.
SPLIT_STEP = _fields.add()  # the next step; 0 at the start of a stretch
SPLIT_STEPS = _fields.add()
PEAK_ACCELERATION = _fields.add()  # the greatest squared angular acceleration from torques
REACHED = _fields.add()  # all before this time is done, though the last step ended at TIME
SPLIT_STATE_SIZE = 19
SPLIT_STATE = _fields.add(SPLIT_STATE_SIZE)  # a `splitting.kick.SplitState`

# Averaging.
AVERAGING = _fields.add()  # 1 while the mean state below, rather than the state, is current
OVER_ORBIT = _fields.add()  # 1 while it may be averaged over the orbit too
MEAN = _fields.add(7)  # inertial momentum, log nutation, the slug's mean inertial rate
DRIFT = _fields.add(4)  # the last rates of momentum and log nutation
FAMILY = _fields.add()  # +1 when the momentum circles the major axis, -1 the minor
SENSE = _fields.add()  # which end of that axis
FLAT = _fields.add()  # 1 while the mean state is that of `averaging.flat_spin`
FREE_SLUG = _fields.add()  # J if the slug stays out of the nutation, 0 if it moves with the body
PATH = _fields.add()  # how far the momentum has moved, relative to itself
HANDOVERS = _fields.add()  # how often averaging has handed the case over
HANDED_OVER = _fields.add()  # when it last did
COLUMNS = _fields.size  # any more are the body's, then the effectors'; they follow RECORDED

DEFERRED = -1  # the STATUS of a perturbed copy that starts at its leader's hand-over


@kernel
def output_due(progress: Floats, times: Floats) -> bool:
    """Whether the case stands at its next output time."""
    index = int(progress[NEXT_OUTPUT])
    return index < len(times) and times[index] <= progress[TIME]


@kernel
def record_own(progress: Floats, output: Floats) -> None:
    """Copy out the body's own columns, and count the output as done."""
    for column in range(len(output) - RECORDED):
        output[RECORDED + column] = progress[COLUMNS + column]
    progress[NEXT_OUTPUT] += 1.0


@kernel
def record(progress: Floats, times: Floats, history: Floats) -> None:
    """Copy out the state if an output is due."""
    while output_due(progress, times):
        output = history[int(progress[NEXT_OUTPUT])]
        for column in range(RECORDED):
            output[column] = progress[column]
        record_own(progress, output)


@kernel
def next_stop(progress: Floats, times: Floats, limit: float) -> float:
    """The next output time, or `limit` if that comes first."""
    index = int(progress[NEXT_OUTPUT])
    return times[index] if index < len(times) and times[index] < limit else limit
