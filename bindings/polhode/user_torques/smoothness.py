"""Whether splitting and averaging may sample a torque, as far as its formula shows.

They take five to eight samples in a turn. That suits a polynomial of low degree in the components
of the state's vectors, with kinks only where a panel's torque has them: where such a polynomial
without an offset changes sign. Any other formula may hide a jump or a peak, whatever its constants.
"""

from collections.abc import Sequence
from typing import NamedTuple

from polhode.vectors import LEAST_LENGTH
from polhode.vectors.scalars import Number, Scalar, is_plain, varies

_HIGHEST_DEGREE = 4
_KINKED = "abs", "minimum", "maximum"
_GRADUAL = "exp", "log", "pow"  # of what changes only along the orbit


class _Form(NamedTuple):
    """The least and greatest degree of a value's terms, and whether it depends on the rate."""

    least: float = 0.0
    greatest: float = 0.0
    of_rate: bool = False

    @property
    def is_slow(self) -> bool:
        return not self.greatest and not self.of_rate


def _product(a: _Form, b: _Form) -> _Form:
    return _Form(a.least + b.least, a.greatest + b.greatest, a.of_rate or b.of_rate)


def _sum(*terms: _Form) -> _Form:
    least, greatest, of_rate = zip(*terms or [_Form()], strict=True)
    return _Form(min(least), max(greatest), any(of_rate))


def _form(step: Scalar, known: dict[int, _Form]) -> _Form | None:
    def of(operand: Number) -> _Form:
        return known.get(id(operand), _Form())

    name, forms = step.operation, [of(each) for each in step.operands]
    whole = _sum(*(of(each) for each in step.operands if not is_plain(each, 0.0)))
    if name == "state":
        return _Form(1.0, 1.0, step.given < 3)
    if name in ("add", "subtract", "negative") or (
        name == "where" and not varies(step.operands[0])
    ):
        return whole
    if name in ("multiply", "fma"):
        return _sum(_product(*forms[:2]), *forms[2:])
    if name == "divide" and forms[1].is_slow:
        return forms[0]
    if name == "sqrt" and whole.least == whole.greatest:
        return _Form(whole.least / 2, whole.greatest / 2, whole.of_rate)
    if name in _KINKED and whole.least == whole.greatest > 0:
        return whole
    if name == "maximum" and any(
        is_plain(step.operands[1], floor) for floor in (0.0, LEAST_LENGTH)
    ):
        return whole if whole.is_slow else None
    return whole if name in _GRADUAL and whole.is_slow else None


def is_smooth(steps: list[Scalar], results: Sequence[Number]) -> bool:
    """Whether a torque is smooth, judged by the operations that vary, in their order."""
    known: dict[int, _Form] = {}
    for step in steps:
        if (form := _form(step, known)) is None:
            return False
        known[id(step)] = _Form(of_rate=form.of_rate) if step.invariant else form
    return all(known.get(id(each), _Form()).greatest <= _HIGHEST_DEGREE for each in results)
