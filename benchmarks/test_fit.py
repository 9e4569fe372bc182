"""A whole fit over thirteen years, beside one forward run of the first release."""

import shutil
import time

import pytest

from benchmarks.commits import OURS, ROOT
from tests.conftest import DATA, REFERENCE

FIRST_RELEASE = "a080ec7"


def wall_and_cpu_s(sources, *arguments):
    start = time.perf_counter()
    cpu_s = sources.cpu_s("-m", "polhode_scenarios", "run", *arguments, "--overwrite")
    return time.perf_counter() - start, cpu_s


@pytest.mark.parametrize("release", [FIRST_RELEASE], indirect=True)
def test_ajisai(bench, quick, release, tmp_path):
    if quick or not DATA.is_dir():
        pytest.skip("needs a full run and the public data")
    for path in (*DATA.glob("spin/ajisai-*.csv"), ROOT / "docs/flown/ajisai-fit.toml"):
        shutil.copyfile(path, tmp_path / path.name)
    forward = REFERENCE / "flown/ajisai.toml", "-o", tmp_path / "forward.h5"
    fit = tmp_path / "ajisai-fit.toml", "-o", tmp_path / "fit.h5"
    wall_and_cpu_s(release.sources, *forward), wall_and_cpu_s(OURS, *forward)  # to compile
    old_s, old_cpu_s = wall_and_cpu_s(release.sources, *forward)
    fit_s, cpu_s = wall_and_cpu_s(OURS, *fit)
    label = "Ajisai's fit over one forward run of the first release"
    bench.figure(f"{label}: wall time", fit_s / old_s, at_most=1.5)
    bench.figure(f"{label}: CPU time", cpu_s / old_cpu_s, at_most=1.5)
    bench.figure("Ajisai's fit: cores kept busy", cpu_s / fit_s, better="higher")
    bench.figure("Ajisai's fit", fit_s, "s")
