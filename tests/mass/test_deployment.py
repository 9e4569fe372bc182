"""The spin rate after booms are paid out."""

import csv

import numpy as np
import pytest

from polhode import Body, Boom, Cylinder, InputError, Spacecraft, Sphere, Wire, equilibrium
from tests.mass.craft import LOPSIDED, MMS, broken

# The roots' radius and the stroke are from the log. The hub, the fine wire and the sphere's size
# are assumed. The cable's density and the tip's mass are fitted to probe A up to 30 m.
VAN_ALLEN = Spacecraft(
    body=Body(mass_kg=650.0, inertia_kg_m2=np.diag([290.0, 300.0, 450.0])),
    boom_designs={
        "spb": [
            Wire(length_m=45.97, density_kg_m=0.002804),
            Cylinder(length_m=0.05, radius_m=0.012, mass_kg=0.03186),
            Wire(length_m=3.0, density_kg_m=0.00015),
            Sphere(diameter_m=0.08, mass_kg=0.06372),
        ]
    },
    booms={
        name: Boom(design="spb", attach_m=[0.91 * x, 0.91 * y, 0.2])
        for name, (x, y) in {"1": (1, 0), "2": (-1, 0), "3": (0, 1), "4": (0, -1)}.items()
    },
)


def test_the_van_allen_probes_slowed_as_predicted(data):
    lengths, misses = {probe: dict.fromkeys("1234", 0.0) for probe in "AB"}, {}
    with (data / "spin/van-allen-deployment.csv").open() as log:
        steps = list(csv.DictReader(log))
    for step in steps:
        probe, stroke, before = step["probe"], float(step["stroke_m"]), lengths[step["probe"]]
        lengths[probe] = before | dict.fromkeys(step["pair"], stroke)
        craft = VAN_ALLEN.with_values(
            {f"booms.{b}.deployed_m": m for b, m in lengths[probe].items()}
        )
        rpm = float(step["rpm_before"].replace("10.1", "10.01"))  # the step before ended at 10.01
        after = equilibrium(craft, spin_rate_deg_s=6 * rpm, deployed_before_m=before)
        misses[probe, step["pair"], stroke] = after.spin_rate_deg_s / 6 - float(step["rpm_after"])

    # Until 15 m the fine wire seems to have been stowed, which this design does not describe.
    groups = {
        "from 15 m on": [miss for key, miss in misses.items() if key[2] > 15],
        "not fitted": [m for (p, _, at), m in misses.items() if at > (30 if p == "A" else 15)],
        "up to 7 m": [miss for key, miss in misses.items() if key[2] < 15],
        "7 to 15 m": [miss for key, miss in misses.items() if key[2] == 15],
    }
    rms = {name: np.sqrt(np.mean(np.square(group))) for name, group in groups.items()}
    for name, group in groups.items():
        print(f"{name}: {len(group)} steps, {rms[name]:.4f} rpm rms")
    # Rounding both rates to 0.01 rpm alone leaves 0.004.
    assert max(rms["from 15 m on"], rms["not fitted"]) < 0.006


def test_a_deployment_keeps_the_momentum():
    before = equilibrium(LOPSIDED.with_values({"booms.p.deployed_m": [0.0, 3.0, 7.6]}))
    after = equilibrium(LOPSIDED, spin_rate_deg_s=30.0, deployed_before_m={"p": [0.0, 3.0, 7.6]})
    moments = [np.linalg.eigvalsh(state.inertia_kg_m2)[:, 2] for state in (before, after)]
    np.testing.assert_allclose(after.spin_rate_deg_s * moments[1], 30.0 * moments[0], rtol=1e-12)


def test_a_break_follows_the_deployment():
    start = {"spin_rate_deg_s": 22.0, "deployed_before_m": {"sdp2": 5.0}}
    between, cut = equilibrium(MMS, **start).spin_rate_deg_s, broken(MMS, sdp1=20.0)
    in_turn = equilibrium(cut, spin_rate_deg_s=between).spin_rate_deg_s
    assert equilibrium(cut, **start).spin_rate_deg_s == pytest.approx(in_turn, rel=1e-13)


@pytest.mark.parametrize(
    ("values", "before"),
    [
        ({"booms.sdp1.deployed_m": [5, 30]}, None),
        ({"booms.sdp1.deployed_fraction": 0.5}, None),
        ({"booms.sdp1.deployed_m": 30, "booms.sdp2.break_m": 20}, None),
        ({"booms.sdp1.deployed_m": [5, 30]}, {"sdp2": 5.0}),
    ],
)
def test_a_rate_at_an_unknown_length_is_refused(values, before):
    with pytest.raises(InputError, match=r"deployed_before_m.*sdp1"):
        equilibrium(MMS.with_values(values), spin_rate_deg_s=18.6, deployed_before_m=before)


@pytest.mark.parametrize(
    ("lengths", "rate", "words"),
    [
        ({"sdp9": 5.0}, 18.6, "must name a boom"),
        ({"sdp1": 70.0}, 18.6, r"deployed_before_m\.sdp1.*beyond the tip"),
        ({"sdp1": -1.0}, 18.6, "at least 0"),
        ({"sdp1": 5.0}, None, "needs spin_rate_deg_s"),
    ],
)
def test_a_mistake_is_named(lengths, rate, words):
    with pytest.raises(InputError, match=words):
        equilibrium(MMS, spin_rate_deg_s=rate, deployed_before_m=lengths)
