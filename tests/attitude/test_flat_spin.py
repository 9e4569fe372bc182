import numpy as np
import pytest
from numpy.testing import assert_allclose

import polhode


@pytest.mark.parametrize("along", [0.0, 1e-5, 0.2])
def test_a_rod_that_turns_end_over_end_spins_about_an_axis_across_it(along):
    body = polhode.Body(mass_kg=3000.0, inertia_kg_m2=np.diag([28e3, 7e3, 28e3]))
    settings = polhode.Propagation(rate_deg_s=[12.0, along, 5.0], duration_s=60)
    found = polhode.propagate(polhode.Spacecraft(body=body), settings)
    assert_allclose(found.nutation_deg, np.degrees(np.arctan(along / 4 / 13)), atol=1e-9)
    across = found.rate_deg_s * [1, 0, 1] / 13
    assert_allclose(np.abs((found.spin_axis * across).sum(axis=-1)), 1, atol=1e-9)
