"""The waveform's fit, on simulated records that MuJoCo makes of an invented spinner."""

import functools

import numpy as np
import pytest

import polhode
from polhode import Body, Boom, InputError, Spacecraft, Sphere, Wire
from polhode.anomalies.prior import BreakPrior
from polhode.anomalies.search import BreakSearch
from polhode.anomalies.waveform import WaveformTolerances, fit_waveform, limp_wire_sigma_m
from polhode.anomalies.waveform.descent import Candidates
from polhode.anomalies.waveform.motion import Damage, Impact, Outputs, from_event
from polhode.anomalies.waveform.places import Chain, limpness
from polhode.anomalies.waveform.search import repeats
from polhode.core.warn import warnings_to
from polhode.estimation.measurements import Measurements, merged
from polhode.estimation.sensors.sun_sensor import pulse_lags
from tests.anomalies.truths import Truth, as_built, tolerances

RATE_DEG_S, NOISE_DEG_S, PLACE_M = 72.0, 0.002, 7.3
DESCRIBED = Spacecraft(
    body=Body(mass_kg=90.0, cm_m=[0, 0, 0.3], inertia_kg_m2=np.diag([14.0, 16.0, 23.0])),
    hinge_damping_n_m_s=0.0005,
    boom_designs={
        "wire": [Wire(length_m=13.0, density_kg_m=0.004), Sphere(diameter_m=0.07, mass_kg=0.09)]
    },
    booms={
        name: Boom(design="wire", attach_m=[0.6 * x, 0.6 * y, 0.42])
        for name, x, y in (("a", 1, 0), ("b", 0, 1), ("c", -1, 0), ("d", 0, -1))
    },
)
BUILT = as_built(DESCRIBED, tolerances(DESCRIBED, cm_height_m=0.003), np.random.default_rng(5))


@functools.cache
def truth(end_s=400.0, **event):
    return Truth(BUILT, 1.001 * RATE_DEG_S, end_s, **(event or {"boom": "b", "break_m": PLACE_M}))


def read(motion, times, noise=NOISE_DEG_S):
    """A gyro with a bias and a wrong scale. Before the event the spin is steady."""
    rates = 1.0005 * motion.rate_deg_s(np.maximum(times, 0.0)) + [0.004, -0.006, 0.002]
    return np.random.default_rng(len(times)).normal(rates, noise)


def gyro(start_s, end_s, motion=None):
    times = np.arange(start_s, end_s, 1.0)
    return Measurements.of("gyro", times, read(motion or truth(), times))


def fit(record, spacecraft=DESCRIBED, rate=RATE_DEG_S, **options):
    prior = BreakPrior(spacecraft, BreakSearch(spin_rate_deg_s=rate), ringing=True)
    return fit_waveform(record, spacecraft, prior, **options)


def place_and_sigma(found):
    """Of all the modes of the likeliest anomaly."""
    best = found.modes[0]
    own = [each for each in found.modes if (each.kind, each.boom) == (best.kind, best.boom)]
    weights = np.exp([each.log_evidence - best.log_evidence for each in own])
    places = np.array([each.place_m for each in own])
    place = np.average(places, weights=weights)
    variances = [each.covariance[0, 0] + each.model_sigma_m**2 for each in own]
    return place, np.sqrt(np.average((places - place) ** 2 + variances, weights=weights))


def assert_found(found, place_m=PLACE_M, kind="break", boom="b", most_sigma_m=0.05):
    best, (place, sigma) = found.modes[0], place_and_sigma(found)
    assert (best.kind, best.boom, best.explained) == (kind, boom, True)
    assert abs(place - place_m) < 2.5 * sigma < 2.5 * most_sigma_m


def test_a_record_from_the_event_gives_its_place_and_time():
    found = fit(gyro(2, 400), event_time_s=-1.2)
    assert_found(found)
    assert found.modes[0].event_time_s == pytest.approx(0.0, abs=0.05)
    assert np.nanstd(found.modes[0].fitted - found.values) == pytest.approx(NOISE_DEG_S, rel=0.1)
    assert found.forward_cases < 3000


@pytest.mark.parametrize(
    ("start_s", "on_boom_n_s"),
    [(1.0, 1e-3), (-1.0, 1e-3), (1.0, 0.02)],
    ids=["after the event", "across it", "a whirling stub"],
)
def test_dense_samples_are_as_exact_as_with_a_step_to_each(start_s, on_boom_n_s):
    places = np.array([0.8, PLACE_M, 12.0])
    damage = Damage(np.full(3, "break"), np.arange(3), places)
    impulse = np.full((3, 3), 0.02)
    impact = Impact(np.zeros(3), np.full((3, 3), on_boom_n_s), impulse, np.zeros(3), impulse)
    given = DESCRIBED, np.full(3, RATE_DEG_S), damage, impact
    times = np.sort(np.random.default_rng(0).uniform(start_s, 40.0, 2000))
    usual, stepped = (
        from_event(*given, Outputs(-3.0, times, step_s, False)).rate_deg_s
        for step_s in (0.87, 0.02)
    )
    assert np.abs(usual - stepped).max() < 1e-5 * np.ptp(stepped, axis=1).max()


def test_the_roots_radius_limits_the_place():
    """The stub's frequency tells only its length over the radius of its root."""
    root_sigma_m = BreakSearch().uncertain.root_sigma_m
    best = fit(gyro(2, 400), event_time_s=0.0).modes[0]
    assert np.sqrt(best.covariance[0, 0]) == pytest.approx(PLACE_M * root_sigma_m / 0.6, rel=0.4)


@pytest.mark.parametrize("event_time_s", [0.0, None, 180.0, -1e6])
def test_a_late_record_needs_no_time_and_survives_a_wrong_one(event_time_s):
    assert_found(fit(gyro(200, 400), rate=None, event_time_s=event_time_s))


@pytest.mark.parametrize("event_time_s", [None, -40.0])
def test_an_event_inside_the_record_is_found(event_time_s):
    found = fit(gyro(-150, 250), event_time_s=event_time_s)
    assert_found(found)
    assert found.modes[0].event_time_s == pytest.approx(0.0, abs=0.05)
    assert found.time_s[0] == -150


def test_limp_wires_are_within_the_models_own_error():
    found = fit(gyro(0, 300, truth(300.0, boom="b", break_m=PLACE_M, links=4)), event_time_s=0.0)
    assert_found(found)
    assert found.modes[0].place_m - PLACE_M > 0.3 * found.modes[0].model_sigma_m


def test_a_break_with_an_impulse():
    motion = truth(300.0, boom="c", break_m=10.1, kick=(0.002, -0.001, 0.001))
    assert_found(fit(gyro(1, 300, motion), event_time_s=0.0), 10.1, boom="c")


@pytest.mark.parametrize("event_time_s", [0.0, None])
def test_an_impulse_alone_breaks_nothing(event_time_s):
    found = fit(gyro(1, 300, truth(300.0, kick=(1e-3, 5e-4, 0.0))), event_time_s=event_time_s)
    none = np.logaddexp.reduce([each.log_evidence for each in found.modes if each.kind == "none"])
    assert found.modes[0].explained
    assert all(each.log_evidence < none - 3 for each in found.modes if each.kind != "none")


def test_a_stuck_boom_is_told_from_a_break():
    both = {"kinds": ("break", "stuck"), "event_time_s": 0.0}
    motion = truth(300.0, boom="a", deployed_m=9.0, kick=(1e-3, 5e-4, 3e-4))
    assert_found(fit(gyro(1, 300, motion), **both), 9.0, "stuck", "a", most_sigma_m=0.1)
    assert_found(fit(gyro(1, 300), **both))


@pytest.mark.parametrize("event_time_s", [0.0, None])
def test_a_steady_spin_fits_a_break_and_a_stuck_boom(event_time_s):
    """The ringing died long ago, whatever time is stated, and only the tilt is left."""
    rest = polhode.equilibrium(BUILT.with_values({"booms.b.break_m": PLACE_M}))
    rates = np.random.default_rng(0).normal(RATE_DEG_S * rest.spin_axis, NOISE_DEG_S, (60, 3))
    record = Measurements.of("gyro", np.arange(5.0, 65.0), rates)
    assert_found(fit(record, event_time_s=event_time_s), most_sigma_m=4.0)
    modes = fit(record, kinds=("break", "stuck")).modes
    likely = {(m.kind, m.boom) for m in modes if m.log_evidence > modes[0].log_evidence - 4}
    assert likely == {("break", "b"), ("stuck", "b")}


def test_uneven_sampling_gaps_and_spikes():
    rng = np.random.default_rng(1)
    times = rng.uniform(100, 400, 500)
    times = times[(times < 170) | (times > 200)]
    rates = read(truth(), times)
    rates[rng.choice(len(times), 8), rng.integers(3, size=8)] += np.geomspace(0.05, 50, 8)
    rates[7, 1] = np.nan
    found = fit(Measurements.of("gyro", times, rates))
    assert_found(found)
    assert found.modes[0].misfit < 1.2


def test_passes_add_up_and_a_stray_time_is_named():
    first, warnings = gyro(100, 250), []
    # No time links the passes, so a later stretch of the same motion can stand for another day's.
    later = gyro(250, 400)
    times = np.concatenate([first.time_s, later.time_s + 10 * 86400, [365 * 86400.0]])
    record = Measurements.of("gyro", times, np.vstack([first.values, later.values, [0, 0, 72]]))
    with warnings_to(warnings.append):
        both = fit(record)
    assert_found(both)
    assert place_and_sigma(both)[1] < place_and_sigma(fit(first))[1]
    assert len(both.rows) == len(times) - 1
    assert len(warnings) == 1
    assert "31536000" in warnings[0]


@pytest.mark.parametrize(("start_s", "with_angle"), [(0, True), (0, False), (250, True)])
def test_sun_pulses(start_s, with_angle):
    motion = truth(1000.0, boom="b", break_m=PLACE_M)
    times, angles = motion.sun_pulses(3e-5, 0.02, np.random.default_rng(2))
    kept = (times > start_s) & (np.arange(len(times)) % 37 != 20)
    series = {"sun_pulse": pulse_lags(times[kept]), "sun_angle": angles[kept]}
    parts = [Measurements.of(kind, times[kept], each[:, None]) for kind, each in series.items()]
    record = merged(parts if with_angle else parts[:1])
    assert_found(fit(record, event_time_s=0.0, sun_angle_deg=None if with_angle else 80.0))


def test_a_reversed_spin_with_a_damper():
    damped = DESCRIBED.replace(damper=polhode.Damper(inertia_kg_m2=0.3, viscosity_n_m_s=0.05))
    times, rates = polhode.simulate_gyro(
        damped, "b", PLACE_M, spin_rate_deg_s=-RATE_DEG_S, duration_s=300.0
    )
    record = Measurements.of("gyro", times[60:], rates[60:])
    assert_found(fit(record, damped))


@pytest.mark.parametrize("even", [True, False])
def test_two_breaks_are_no_answer(even):
    twice = Truth(BUILT.with_values({"booms.a.break_m": 5.0}), RATE_DEG_S, 150, boom="b", break_m=9)
    times = np.arange(1.0, 150) if even else np.random.default_rng(3).uniform(1, 150, 250)
    found = fit(Measurements.of("gyro", times, read(twice, times)), booms=["a", "b"])
    assert not found.modes[0].explained
    assert found.modes[0].misfit > 3


def test_zero_tolerances_hold_their_unknowns():
    times, rates = polhode.simulate_gyro(
        DESCRIBED, "b", PLACE_M, spin_rate_deg_s=RATE_DEG_S, duration_s=200.0
    )
    exact = BreakSearch(spin_rate_deg_s=RATE_DEG_S, exact_description=True)
    found = fit_waveform(
        Measurements.of("gyro", times, rates),
        DESCRIBED,
        BreakPrior(DESCRIBED, exact, ringing=True),
        event_time_s=0.0,
        tolerances=WaveformTolerances(0.0, 0.0, 0.0, 0.0, 0.0),
    )
    best = found.modes[0]
    assert abs(best.place_m - PLACE_M) < 3 * np.sqrt(best.covariance[0, 0]) < 3e-3


def test_a_record_that_ends_before_the_event_is_refused():
    with pytest.raises(InputError, match="after the event"):
        fit(gyro(-100, -10), event_time_s=0.0)


def test_limpness_has_its_limits():
    # Far from the axis a uniform wire is a hanging chain, with Bessel's 2.4048^2 / 4 for 3 / 2.
    wire = Chain(np.array([0.0, 1.0]), np.array([0.0, 1.0]))
    assert limpness(wire, 1e4) == pytest.approx(1 - 2.40483**2 / 6, rel=0.01)
    # A heavy tip keeps a wire straight.
    pendulum = Chain(np.array([0.0, 1.0, 1.001]), np.array([0.0, 1e-3, 1.0]))
    assert limpness(pendulum, 1e4) < 1e-3 * limpness(wire, 1e4)
    uniform = Chain(np.array([0.0, PLACE_M]), np.array([0.0, 1.0]))
    expected = PLACE_M * limpness(uniform, 0.6)
    assert limp_wire_sigma_m(DESCRIBED, "b", PLACE_M) == pytest.approx(expected, rel=0.01)


def test_a_second_start_goes_on_only_if_it_finds_something_new():
    def candidate(boom=0, place=10.0, cost=100.0):
        x, sharp, zero = np.array([[place, 0.0]]), 1e4 * np.eye(2)[None], np.zeros(1)
        anomaly = np.array(["break"]), np.array([boom])
        return Candidates(*anomaly, x, x, sharp, np.array([cost]), sharp, zero, zero)

    earlier = candidate()
    assert repeats(candidate(place=10.01, cost=99.0), earlier)
    for new in candidate(boom=1), candidate(place=10.5), candidate(cost=90.0):
        assert not repeats(earlier.join(new), earlier)


def test_minor_tolerances_at_zero_leave_the_spacecraft_as_tiny_ones_do():
    prior = BreakPrior(DESCRIBED, BreakSearch(spin_rate_deg_s=RATE_DEG_S), ringing=True)
    z = np.random.default_rng(1).normal(size=(3, len(prior)))
    held, tiny = (prior.draw(np.where(prior.minor, each, z))[0] for each in (0.0, 1e-12))
    inertias = [polhode.equilibrium(each).inertia_kg_m2 for each in (held, tiny)]
    np.testing.assert_allclose(*inertias, atol=1e-8)
