"""Modes against closed forms, an independent model, and their own edge cases."""

import numpy as np
import pytest

from polhode import Body, Boom, Damper, InputError, Spacecraft, Status, Wire, equilibrium, modes
from polhode.booms.oscillations import eigensystems
from polhode_scenarios import run
from tests.booms.particles import eigensystem
from tests.mass.craft import LOPSIDED, MMS, broken, random_spacecraft

RATE = 18.6


def wire_spinner(seed, booms, **parts):
    """Lopsided, with unlike booms and hinges. The first boom is cut and the second is stuck."""
    draw = np.random.default_rng(seed).uniform
    states = [{"break_fraction": 0.4}, {"deployed_fraction": 0.5}, *[{}] * booms]
    azimuths = 2 * np.pi * np.arange(booms) / max(booms, 1) + draw(-0.4, 0.4, booms)
    return Spacecraft(
        body=Body(
            mass_kg=60.0,
            cm_m=draw(-0.1, 0.1, 3),
            inertia_kg_m2=[[60, 2, -3], [2, 75, 4], [-3, 4, 115]],
        ),
        boom_designs={
            f"d{i}": [Wire(length_m=draw(5, 20), density_kg_m=draw(0.005, 0.03))]
            for i in range(booms)
        },
        booms={
            f"b{i}": Boom(
                design=f"d{i}",
                attach_m=[np.cos(azimuth), np.sin(azimuth), draw(-0.5, 0.5)],
                hinge_damping_n_m_s=draw(0, 0.02),
                **states[i],
            )
            for i, azimuth in enumerate(azimuths)
        },
        **parts,
    )


@pytest.mark.parametrize("viscosity", [None, 0.02, 2.0, 500.0])
@pytest.mark.parametrize("booms", [1, 2, 3, 6])
def test_roots_and_shapes_agree_with_kanes_method(booms, viscosity):
    slug = viscosity and Damper(inertia_kg_m2=5.0, viscosity_n_m_s=viscosity)
    craft = wire_spinner(booms, booms, damper=slug)
    found = modes(craft, spin_rate_deg_s=RATE)
    roots, hub_rates, swings = eigensystem(craft, np.radians(RATE))
    ours = 2j * np.pi / found.period_s - 1 / found.decay_time_s
    nearest = np.abs(ours[:, None] - roots).argmin(axis=1)
    assert len(set(nearest)) == 2 * booms + 1
    np.testing.assert_allclose(ours.imag, roots[nearest].imag, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(ours.real, roots[nearest].real, rtol=1e-7)
    for mode, theirs in enumerate(nearest):
        swing = found.swing_deg[mode] * np.exp(1j * np.radians(found.swing_phase_deg[mode]))
        scale = np.vdot(swings[theirs], swing) / np.vdot(swings[theirs], swings[theirs])
        np.testing.assert_allclose(swing, scale * swings[theirs], atol=1e-7)
        np.testing.assert_allclose(found.hub_rate_shape[mode], scale * hub_rates[theirs], atol=1e-7)


@pytest.mark.parametrize("count", [4, 5, 8])
def test_equal_booms_have_the_closed_forms(count):
    a, length, density = 1.2, 30.0, 0.01
    azimuths = 2 * np.pi * np.arange(count) / count
    craft = Spacecraft(
        body=Body(mass_kg=200.0, inertia_kg_m2=np.diag([150.0, 150.0, 250.0])),
        boom_designs={"d": [Wire(length_m=length, density_kg_m=density)]},
        booms={
            f"b{i}": Boom(design="d", attach_m=[a * np.cos(t), a * np.sin(t), 0.0])
            for i, t in enumerate(azimuths)
        },
    )
    p, q, rest = density * length**2 / 2, density * length**3 / 3, equilibrium(craft)
    whole = rest.inertia_kg_m2[2, 2]
    hub = whole - count * (q + 2 * a * p)
    squares = {
        "scissors": a * p / q,
        "twist": a * p / q * whole / (hub - count * a**2 * p**2 / q),
        "saddle": 1 + a * p / q,
        "umbrella": (q + a * p) / (q - count * p**2 / rest.mass_kg),
    }
    found = modes(craft, spin_rate_deg_s=RATE)
    for name, square in squares.items():
        named = found.frequency_ratio[found.mode_name == name]
        assert len(named) == (count - 3 if name in ("scissors", "saddle") else 1)
        np.testing.assert_allclose(named**2, square, rtol=1e-12)
    assert np.isinf(found.decay_time_s).all()


def test_a_rigid_body_nutates_as_euler_says():
    craft = Spacecraft(body=Body(mass_kg=9.0, inertia_kg_m2=np.diag([4.0, 4.0, 7.0])))
    found = modes(craft, spin_rate_deg_s=36.0)
    assert found.mode_name.tolist() == ["nutation"]
    assert (*found.frequency_ratio, *found.space_period_s) == pytest.approx((3 / 4, 10 * 4 / 7))
    assert found.stability_margin == pytest.approx(3 / 7)


def test_mms_nutates_and_wobbles():
    found = modes(MMS.replace(hinge_damping_n_m_s=0.0086), spin_rate_deg_s=RATE)
    assert found.frequency_ratio[found.mode_name == "nutation"] == pytest.approx([0.254], abs=5e-4)
    assert found.mode_name[-1] == "wobble"
    assert found.space_period_s[-1] / 60 == pytest.approx(5.95, abs=0.005)
    assert found.decay_time_s[-1] / 3600 == pytest.approx(17, abs=0.5)


def test_the_margin_is_the_inertia_that_topples():
    margin = modes(MMS, spin_rate_deg_s=RATE).stability_margin_kg_m2
    added = margin * np.array([0.5, 0.999, 1.001])[:, None, None] * np.diag([1.0, 1.0, 0.0])
    heavier = MMS.with_values({"body.inertia_kg_m2": MMS.body.inertia_kg_m2 + added})
    found = modes(heavier, spin_rate_deg_s=RATE)
    assert found.stability_margin_kg_m2[:2] == pytest.approx(margin * np.array([0.5, 0.001]))
    assert found.status[2] == Status.UNSTABLE
    assert np.isnan(found.frequency_ratio[2]).all()


def test_a_flat_spin_is_announced():
    body = Body(mass_kg=9.0, inertia_kg_m2=[[7, 0, 0.1], [0, 5, 0], [0.1, 0, 4]])
    found = modes(Spacecraft(body=body), spin_rate_deg_s=RATE)
    assert found.coning_deg > 80 and "flat spin" in found.warnings[0]


@pytest.mark.parametrize("key", ["break_m", "deployed_m"])
@pytest.mark.parametrize("damping", [0.0, 0.01])
def test_a_vanishing_boom_leaves_the_other_modes(key, damping):
    lengths = {f"booms.sdp1.{key}": [0.0, 1e-300, 1e-14, 1e-9, 1e-6]}
    craft = MMS.with_values(lengths).replace(hinge_damping_n_m_s=damping)
    found = modes(craft, spin_rate_deg_s=RATE)
    assert not found.status.any()
    assert np.isnan(found.frequency_ratio[0]).tolist() == [False] * 7 + [True] * 2
    for ratios, decay_s in zip(found.frequency_ratio, found.decay_time_s, strict=True):
        others = (ratios > 0) & (ratios < 2)
        np.testing.assert_allclose(ratios[others], found.frequency_ratio[0, :7], atol=1e-8)
        np.testing.assert_allclose(decay_s[others], found.decay_time_s[0, :7], rtol=1e-5)


def test_an_overdamped_stub_creeps_back():
    found = modes(broken(MMS, sdp1=0.1).replace(hinge_damping_n_m_s=0.01), spin_rate_deg_s=RATE)
    assert found.frequency_ratio[:2].tolist() == [0, 0]
    spring = 0.00506 * 0.1**2 / 2 * 1.6 * np.radians(RATE) ** 2
    assert found.decay_time_s[:2] == pytest.approx(0.01 / spring, rel=0.06)


def test_a_nearly_locked_slug_damps_ever_less():
    viscosity = np.array([1e5, 1e9, 1e15])
    slug = Damper(inertia_kg_m2=2.0, viscosity_n_m_s=viscosity)
    found, locked = (modes(LOPSIDED.replace(damper=d), spin_rate_deg_s=RATE) for d in (slug, None))
    np.testing.assert_allclose(found.frequency_ratio - locked.frequency_ratio, 0, atol=1e-8)
    in_proportion = found.decay_time_s[0] * viscosity[:, None] / viscosity[0]
    np.testing.assert_allclose(found.decay_time_s[:2], in_proportion[:2], rtol=1e-4)


def test_a_case_is_the_same_alone_as_among_others():
    craft = random_spacecraft(3, 3, cases=200).replace(hinge_damping_n_m_s=np.arange(200) % 3 / 50)
    together = modes(craft, spin_rate_deg_s=RATE)
    assert np.isfinite(together.frequency_ratio[together.status == 0]).all()
    for case in (0, 7, 130, 199):
        alone = modes(craft.select([case]), spin_rate_deg_s=RATE)
        for name, dataset in alone.datasets().items():
            if dataset.per_case:
                np.testing.assert_array_equal(dataset.values[0], together[name][case], name)


@pytest.mark.parametrize("size", [2, 7, 30])
def test_the_eigensolver_on_hard_matrices(size):
    random = np.random.default_rng(size).normal(size=(9, size, size))
    cycle, repeated = np.roll(np.eye(size), 1, axis=0), np.diag(np.arange(size) // 3.0)
    matrices = np.array([*random, *(random - random.mT), cycle, repeated])
    values, vectors = eigensystems(matrices)
    np.testing.assert_allclose(vectors @ matrices.mT, values[..., None] * vectors, atol=1e-12)
    assert np.linalg.cond(vectors).max() < 1e3


def test_the_summary_names_the_modes_and_their_shapes_are_drawn(tmp_path):
    overrides = {"sweep": None, "spacecraft.booms.sdp1.break_m": 0.5}
    result = run("mms-modes", tmp_path / "a.h5", overrides=overrides)
    assert "sdp1 in plane" in result.attrs["finding"] and "overdamped" in result.attrs["finding"]
    assert len(result.plot()["shapes"].axes) == 9


def test_hinge_damping_is_not_swept_where_it_has_no_effect(tmp_path):
    sweep = {"grid": {"spacecraft.hinge_damping_n_m_s": [0.0, 1.0]}}
    with pytest.raises(InputError, match="hinge_damping_n_m_s"):
        run({"extends": "mms", "sweep": sweep}, tmp_path / "a.h5")


def test_the_nutation_is_followed_across_columns_with_the_mass_properties():
    places = {"booms.sdp1.break_m": np.linspace(1.0, 58.0, 24), "hinge_damping_n_m_s": 0.0086}
    cut = MMS.with_values(places)
    found, settled = modes(cut, spin_rate_deg_s=18.6), equilibrium(cut)
    named = found.mode_name == "nutation"
    assert len(set(named.argmax(axis=1))) > 1
    assert np.array_equal(found.nutation_period_s, found.period_s[named])
    assert np.array_equal(found.nutation_time_constant_s, found.decay_time_s[named])
    for name in "mass_kg", "cm_m", "inertia_kg_m2":
        assert getattr(found, name) == pytest.approx(getattr(settled, name), abs=1e-9)


def test_a_toppled_case_is_marked_and_has_no_margin():
    values = {"body.inertia_kg_m2[2][2]": [1457.4, 1100.0], "booms.sdp1.break_m": 10.0}
    cut = MMS.with_values(values)
    found = modes(cut, spin_rate_deg_s=18.6)
    assert found.toppled.tolist() == equilibrium(cut).toppled.tolist() == [0, 1]
    assert found.stability_margin[0] > 0 == found.stability_margin[1]
