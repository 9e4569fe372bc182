"""A Taylor series of order 16, for torque-free motion, whose equations are quadratic."""

from polhode_engine.algebra.block import Floats, get_vector, put
from polhode_engine.algebra.lanes import Real, fma, minimum, sqrt
from polhode_engine.algebra.vectors import Vector, section
from polhode_engine.attitude.bodies.rigid import add_products, no_products, rates, squared_error
from polhode_engine.attitude.integrators.control import Attempt, exact_step
from polhode_engine.attitude.layout import TOLERANCE
from polhode_engine.attitude.parameters import Parameters, constant
from polhode_engine.attitude.progress import RATE, STATE_SIZE
from polhode_engine.compiler.jit import kernel

ORDER = 16


@kernel
def attempt(
    params: Parameters,
    interval: Floats,
    series: Floats,
    time: Real,
    y: Vector,
    wanted: Real,
    room: Real,
) -> Attempt:
    """One step, as long as keeps the last term within the tolerance. None is rejected."""
    term = y
    for order in range(ORDER):
        put(series, order * STATE_SIZE, term)
        products = no_products(params.like)
        for index in range(order + 1):
            rate = get_vector(time, series, index * STATE_SIZE + RATE, 3)
            other = get_vector(time, series, (order - index) * STATE_SIZE, STATE_SIZE)
            products = add_products(rate, other, products)
        no_torque = section(no_products(params.like), 0, 3)
        term = rates(params, term, products, no_torque) * (1.0 / (order + 1))

    last = sqrt(squared_error(term, y))
    reach = minimum(sqrt(sqrt(sqrt(sqrt(constant(params, TOLERANCE) / last)))), 1e9)
    step = exact_step(time, reach, room)
    for order in range(ORDER - 1, -1, -1):
        term = fma(step, term, get_vector(time, series, order * STATE_SIZE, STATE_SIZE))
    return Attempt(term, step, reach)
