"""Where the booms, the centre of mass and the spin axis settle."""

from typing import Self

from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from polhode.core.errors import InputError
from polhode.core.model import Model, case_count, require_kind
from polhode.core.quantity import NonNegative, Positive, floats
from polhode.core.result import keeping_warnings
from polhode.mass.checks import check_plausible
from polhode.mass.packing import pack
from polhode.mass.results import Equilibrium
from polhode.mass.settling import settle
from polhode.mass.solver import Method
from polhode.mass.spin_rate import deployment_ratio, require_lengths_before
from polhode.spacecraft import Spacecraft
from polhode.spacecraft.wheels import require_wheels_at_rest


class EquilibriumSettings(Model):
    """How to solve for the equilibrium, and the spin before any break or deployment."""

    method: Method = "accelerated"
    """`plain` is the unaccelerated nested iteration: the same answer, far more slowly."""
    spin_rate_deg_s: Positive | None = None
    """The spin rate before any break or deployment. With it, the result has the rate afterwards."""
    deployed_before_m: dict[str, NonNegative] = Field(default_factory=dict)
    """The length of each boom, by name, when the spin rate was `spin_rate_deg_s`. It is required
    with that rate if a boom has a deployed length."""

    @model_validator(mode="after")
    def _check_rate(self) -> Self:
        if self.deployed_before_m and self.spin_rate_deg_s is None:
            raise InputError("needs spin_rate_deg_s, the rate at that length", "deployed_before_m")
        return self


@keeping_warnings
def equilibrium(
    spacecraft: Spacecraft,
    *,
    method: Method = "accelerated",
    spin_rate_deg_s: ArrayLike | None = None,
    deployed_before_m: dict[str, ArrayLike] | None = None,
) -> Equilibrium:
    """Find the spin axis, mass properties and boom directions that a spacecraft settles on.

    Args:
        spacecraft: Needs `body` or `fuel_table`. Any number in it may be an array of cases.
        method: "accelerated" or "plain". Both give the same state.
        spin_rate_deg_s: The rate before the booms broke, if the rate afterwards is wanted.
            That rate is NaN if the unbroken spacecraft had no stable equilibrium.
        deployed_before_m: By boom, its length at `spin_rate_deg_s`, if it has since been paid
            out or wound in. The deployment keeps the momentum, and comes before any break.
            It is required with `spin_rate_deg_s` if a boom has a deployed length.

    Returns:
        The state reached from the nominal axis. A case that is neutral or unstable there, such
        as an axisymmetric minor-axis spinner, has `Status.UNSTABLE` and NaN.
    """
    require_kind("spacecraft", spacecraft, Spacecraft)
    require_wheels_at_rest(spacecraft.wheels, "the equilibrium")
    settings = EquilibriumSettings(
        method=method, spin_rate_deg_s=spin_rate_deg_s, deployed_before_m=deployed_before_m or {}
    )
    cases = case_count(spacecraft, settings)
    check_plausible(spacecraft, equilibrium=settings)
    packed, before = pack(spacecraft, cases or 1), None
    if spin_rate_deg_s is not None:
        require_lengths_before(spacecraft, settings.deployed_before_m)
        whole = {"break_m": None, "break_fraction": None}
        booms = {name: boom.replace(**whole) for name, boom in spacecraft.booms.items()}
        unbroken = spacecraft.replace(booms=booms)
        before = pack(unbroken, packed.cases)
        if lengths := settings.deployed_before_m:
            ratio = deployment_ratio(unbroken, before, lengths, method)
            spin_rate_deg_s = floats(spin_rate_deg_s) * ratio
    result = settle(spacecraft, packed, method, unbroken=before, spin_rate_deg_s=spin_rate_deg_s)
    tables = {"spacecraft": spacecraft, "equilibrium": settings}
    return (result if cases else result.case(0)).with_inputs("equilibrium", tables)
