"""Calls a user's torque on recorded numbers, and makes an effector of the record.

What does not change during a run is computed before it, as rows of each case. So the compiled code
holds no constant, and cannot hold a stale one.
"""

import dis
import inspect
import linecache
import traceback
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from polhode.core.errors import InputError
from polhode.core.quantity import Floats, floats
from polhode.user_torques.definition import UserTorque
from polhode.user_torques.smoothness import is_smooth
from polhode.user_torques.state import State
from polhode.vectors import Matrix, Vector
from polhode.vectors.geometry import as_vector
from polhode.vectors.scalars import OPERATIONS, NotCompilableError, Number, Scalar, varies
from polhode_engine.attitude.effectors.programmed import (
    INPUTS,
    NUMBER_INPUTS,
    VECTOR_INPUTS,
    programmed,
)
from polhode_engine.compiler.program_code import Program

_LIBRARIES = "polhode", "polhode_engine", "numpy", "numba", "scipy"
# The environment is probed at the strongest that an orbit meets: the air's is at about 130 km.
_STRONGEST = {
    **{"position": 6.5e6, "radius": 6.5e6, "airspeed": 1.1e4, "speed": 1.1e4, "density": 1e-8},
    **{"field": 6e-5, "field_rate": 2e-7, "toward_sun": 1.0, "sunlight": 4.7e-6},
}
_PROBES = np.random.default_rng(0).normal(size=(len(VECTOR_INPUTS), 3, 8, 1, 1))
_PROBES /= np.linalg.norm(_PROBES, axis=1, keepdims=True)


class TracedTorque:
    """The function as it behaves now, with today's values of whatever it reads."""

    def __init__(self, torque: UserTorque) -> None:
        self._results = _call(torque).along(True)
        self._steps = _ancestors(self._results)
        varying = [step for step in self._steps if step.varies]
        used = [*(each for step in varying for each in step.operands), *self._results]
        # Plain numbers get a row for each use, so that the program does not depend on their values.
        self._constants: list[Number] = []
        places = {id(step): step.given for step in varying if step.operation == "state"}
        operations = [step for step in varying if step.operation != "state"]
        rows = []
        for each in used:
            if not varies(each) and id(each) not in places:
                if isinstance(each, Scalar):
                    places[id(each)] = INPUTS + len(self._constants)
                else:
                    rows.append(INPUTS + len(self._constants))
                self._constants.append(each)
        self.rows, plain_rows = len(self._constants), iter(rows)
        places |= {id(step): place for place, step in enumerate(operations, INPUTS + self.rows)}

        def placed(operands: Sequence[Number]) -> tuple[int, ...]:
            return tuple(
                places[id(each)] if isinstance(each, Scalar) else next(plain_rows)
                for each in operands
            )

        steps = tuple((step.operation, placed(step.operands)) for step in operations)
        smooth = is_smooth(varying, self._results) if torque.smooth is None else torque.smooth
        self.effector = programmed(Program(steps, placed(self._results)), torque.reads, smooth)

    def constants(self, axes: Floats) -> list[Any]:
        """Its rows, for cases that have these axes."""
        return self._evaluate(self._constants, axes, None)

    def rate_gain(self, axes: Floats, speed: Floats) -> Floats:
        """About the greatest change of the torque for a unit of body rate, at this speed."""
        step = 1e-6 * np.maximum(speed, 1e-6)
        rate = speed * _PROBES[0] + step * np.eye(4)[1:, None, :, None]
        state = [*rate]
        for name, directions in zip(VECTOR_INPUTS[1:], _PROBES[1:], strict=True):
            state += list(_STRONGEST[name] * directions)
        state += [_STRONGEST[name] for name in NUMBER_INPUTS]
        found = self._evaluate(self._results, axes, state)
        torque = np.array([np.broadcast_to(each, rate.shape[1:]) for each in found])
        change = np.linalg.norm(torque[:, :, 1:] - torque[:, :, :1], axis=0)
        return floats(change.max(axis=(0, 1)) / step)

    def _evaluate(self, wanted: Sequence[Number], axes: Floats, state: Any) -> list[Any]:
        values: dict[int, Any] = {}
        with np.errstate(all="ignore"):  # a case whose torque is not finite gets that status
            for step in self._steps:
                if step.varies and state is None:
                    continue
                if step.operands:
                    operands = (values.get(id(each), each) for each in step.operands)
                    values[id(step)] = floats(OPERATIONS[step.operation](*operands))
                elif step.operation == "axis":
                    values[id(step)] = axes[:, *step.given]
                else:
                    values[id(step)] = state[step.given] if step.varies else step.given
        return [values.get(id(each), each) for each in wanted]


def _ancestors(results: Sequence[Number]) -> list[Scalar]:
    """All that the results depend on, each after its operands."""
    found: dict[int, Scalar] = {}
    pending = list(results)
    while pending:
        if isinstance(step := pending.pop(), Scalar) and step.serial_number not in found:
            found[step.serial_number] = step
            pending += step.operands
    return [found[number] for number in sorted(found)]


def _parameter(values: Any, rank: int) -> Any:
    if rank == 0:
        return Scalar("parameter", given=floats(values))
    parts = [_parameter(part, rank - 1) for part in np.moveaxis(values, -rank, 0)]
    return Vector(parts) if rank == 1 else Matrix(parts)


def _call(torque: UserTorque) -> Vector:
    function: Callable[..., Any] = torque.law.__wrapped__  # type: ignore[attr-defined]
    parameters = {
        name: _parameter(values, rank)
        for rank, table in enumerate([torque.numbers, torque.vectors, torque.matrices])
        for name, values in table.items()
    }
    code = inspect.unwrap(function).__code__
    try:
        returned = function(State(torque.reads), **parameters)
    except Exception as error:
        places = [(code.co_filename, code.co_firstlineno)] + [
            (frame.f_code.co_filename, line)
            for frame, line in traceback.walk_tb(error.__traceback__)
            if frame.f_globals.get("__name__", "").partition(".")[0] not in _LIBRARIES
        ]
        raise _refusal(torque.name, *places[-1], _advice(error)) from error
    try:
        return as_vector(returned)
    except NotCompilableError:
        ends = [each for each in dis.get_instructions(code) if each.opname.startswith("RETURN")]
        line = (ends[-1].positions and ends[-1].positions.lineno) or code.co_firstlineno
        advice = f"a torque must return a vector, such as vector(x, y, z), not {returned!r}"
        raise _refusal(torque.name, code.co_filename, line, advice) from None


def _advice(error: Exception) -> str:
    for each in error, error.__cause__:  # NumPy wraps a refusal to become an array's element
        if isinstance(each, NotCompilableError):
            return str(each)
    if "ufunc" in str(error):
        return "NumPy cannot take this value: use polhode.vectors, which has sqrt, sin and the like"
    if type(error).__module__.startswith("numba"):
        return "a helper function must be plain Python: remove Numba's decorator"
    return f"{type(error).__name__}: {error}"


def _refusal(name: str, file: str, line: int, advice: str) -> InputError:
    text = linecache.getline(file, line).strip()
    where = f"{file}, line {line}" + (f", `{text}`" if text else "")
    return InputError(f"{name} cannot be compiled at {where}: {advice}", "propagate.torques")
