"""Wrong input that would otherwise pass for a good estimate."""

import pytest

import polhode
from polhode_scenarios import run
from tests.doppler.support import CRAFT, settings


def test_cases_whose_noise_is_far_understated_have_a_status(tmp_path):
    overrides = {
        "doppler.simulation.duration_s": 300,
        "sweep.grid.doppler.noise": [1e-11, 1e-10, 1e-9, 1e-8],
    }
    found = run("mms-doppler", tmp_path / "noise.h5", overrides=overrides)
    assert found["status"].tolist() == 2 * [polhode.Status.NO_FIT] + 2 * [polhode.Status.OK]


@pytest.mark.parametrize("call", [polhode.estimate_cm, polhode.simulate_doppler])
def test_arguments_of_the_wrong_class(call):
    with pytest.raises(polhode.InputError, match="Doppler, not dict"):
        call(CRAFT, {"noise": 1e-9})
    with pytest.raises(polhode.InputError, match="Spacecraft, not NoneType"):
        call(None, settings())
