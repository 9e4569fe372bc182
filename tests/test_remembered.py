"""An answer is kept only for equal values, and brings its warnings with it."""

from polhode.core.remembered import remembered
from polhode.core.warn import warn_once, warnings_to
from tests.mass.craft import MMS


def test_only_an_equal_model_without_cases_gets_the_last_answer():
    computed, heard = [], []

    @remembered
    def count_booms(spacecraft):
        computed.append(spacecraft)
        warn_once("unlikely")
        return len(spacecraft.booms)

    own, swept = MMS.replace(booms=dict(MMS.booms)), MMS.replace(fuel_fraction=[0.2, 0.4])
    with warnings_to(heard.append):
        assert count_booms(own) == count_booms(own.model_copy()) == len(MMS.booms)
        assert len(computed) == 1
        own.booms.popitem()
        assert count_booms(own) == len(MMS.booms) - 1
        assert count_booms(swept) == count_booms(swept) == len(MMS.booms)
    assert len(computed) == 4
    assert heard == ["unlikely"] * 5
