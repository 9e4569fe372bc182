"""Whole fits of flown spacecraft, beside the same fits by the release."""

import pytest

from tests.conftest import DATA, REFERENCE

# Each has the most processor time that it may take, as a share of the release's.
FITS = {
    "LARES": ("forecasts/lares-2012-06.toml", 1 / 2),
    "TOPEX": ("forecasts/topex-2015-01.toml", 1 / 2),
    "SUCHAI-3 from a cold start": ("flown/suchai3-november.toml", 1 / 3),
}


@pytest.mark.parametrize("name", FITS)
def test_fit(name, bench, quick, release, tmp_path):
    if quick or not DATA.is_dir():
        pytest.skip("needs a full run and the public data")
    scenario, share = FITS[name]
    command = "-m", "polhode_scenarios", "run", REFERENCE / scenario
    command += "-o", tmp_path / "fit.h5", "--overwrite"
    release.cpu_s(*command), release.ours_cpu_s(*command)  # to compile
    before_s, ours_s = release.cpu_s(*command), release.ours_cpu_s(*command)
    label = f"Fit of {name}: processor time"
    bench.figure(f"{label} over that of {release.commit}", ours_s / before_s, at_most=share)
    bench.figure(label, ours_s, "s")
