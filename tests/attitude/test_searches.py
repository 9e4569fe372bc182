"""What a search needs of `propagate`: its own times and datasets, and no refused batch."""

import numpy as np
import pytest

import polhode
from polhode import Event, InputError, Propagation, Status
from polhode_scenarios import open_result
from tests.attitude.bodies import ORBIT, assert_identical, equipped, spin
from tests.mass.craft import LOPSIDED

CUT = {"cut": Event(time_s=5.0, boom="p", break_m=3.0)}
RINGING = Propagation(booms="free", spin_rate_deg_s=40.0, duration_s=60.0, events=CUT)


@pytest.mark.parametrize("spacecraft", [equipped(0.01), LOPSIDED], ids=["rigid", "booms"])
def test_outputs_come_at_the_given_times(spacecraft):
    even = spin(spacecraft, rate_deg_s=[3.0, 1.0, 40.0], duration_s=50.0, output_step_s=0.5)
    got = spin(spacecraft, rate_deg_s=[3.0, 1.0, 40.0], output_times_s=np.array([1.5, 2.0, 37.5]))
    assert got.time_s.tolist() == [1.5, 2.0, 37.5] and got.end_time_s == 37.5
    np.testing.assert_allclose(got.quaternion, even.quaternion[[3, 4, 75]], atol=1e-8)


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"output_times_s": [2.0, 1.0]}, "increasing times"),
        ({"output_times_s": [0.0]}, "the last above 0"),
        ({"output_times_s": []}, "a list of numbers"),
        ({"output_times_s": [-1.0, 1.0]}, "at least 0"),
        ({"output_times_s": [9.0], "duration_s": 5.0}, "within the span"),
        ({"output_times_s": [9.0], "output_step_s": 5.0}, "not both"),
    ],
)
def test_bad_output_times_are_refused(given, complaint):
    with pytest.raises(InputError, match=complaint):
        Propagation(spin_rate_deg_s=1.0, **given)


def test_each_dataset_is_the_same_alone_as_among_all():
    tide = {"torques": ["gravity-gradient"], "record": ["torques"]}
    for inputs in (LOPSIDED, RINGING), (LOPSIDED, RINGING.replace(**tide), ORBIT):
        every = polhode.propagate(*inputs)
        for name in every.datasets():
            alone = polhode.propagate(*inputs, datasets=[name])
            np.testing.assert_array_equal(alone[name], every[name], err_msg=name)
            assert alone.energy_j is None or name == "energy_j"
    with pytest.raises(InputError, match="did you mean rate_deg_s"):
        polhode.propagate(LOPSIDED, RINGING, datasets=["rate_deg"])


def test_each_case_may_break_its_own_boom(tmp_path):
    settings = RINGING.with_values({"events.cut.boom": ["q", "p", "q"]})
    together = polhode.propagate(LOPSIDED, settings)
    for case, boom in enumerate("qp"):
        alone = polhode.propagate(LOPSIDED, RINGING.with_values({"events.cut.boom": boom}))
        assert_identical(together.case(case), alone)
    stored = open_result(together.save(tmp_path / "cut.h5"))
    assert stored["propagate.events.cut.boom"].tolist() == ["q", "p", "q"]


def test_an_impossible_case_gets_a_status_and_spoils_no_other():
    key, moment = "spacecraft.body.inertia_kg_m2[2][2]", LOPSIDED.body.inertia_kg_m2[2, 2]
    values = {key: [1e9, moment, moment], "propagate.events.cut.break_m": [3.0, 3.0, 99.0]}
    history = polhode.propagate(LOPSIDED, RINGING, values=values)
    assert history.status.tolist() == [Status.OUT_OF_RANGE, Status.OK, Status.OUT_OF_RANGE]
    assert np.isnan(history.rate_deg_s[[0, 2]]).all()
    assert history["propagate.events.cut.break_m"].tolist() == [3.0, 3.0, 99.0]
    assert_identical(history.case(1), polhode.propagate(LOPSIDED, RINGING))
    assert "lies beyond the tip" in "".join(history.warnings)
    with pytest.raises(InputError, match="no body has the principal moments"):
        polhode.propagate(LOPSIDED, RINGING, values={key: [1e9, 2e9]})


def test_an_event_that_turns_out_impossible_ends_its_case():
    blow = Event(time_s=6.0, boom="p", distance_m=[1.0, 4.0], impulse_n_s=[0.0, 0.0, 0.1])
    history = polhode.propagate(LOPSIDED, RINGING.replace(events=CUT | {"blow": blow}))
    assert history.status.tolist() == [Status.OK, Status.OUT_OF_RANGE]
    assert history.end_time_s.tolist() == [60.0, 6.0]
