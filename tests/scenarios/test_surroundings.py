"""What a run needs of its disk and its workers, and what it leaves to its caller."""

import shutil
import warnings
from importlib import metadata
from pathlib import Path

import pytest

from polhode import InputError
from polhode_scenarios.execution import chunks, cluster
from tests.scenarios.helpers import loopback_client


def test_a_run_that_cannot_fit_on_the_disk_leaves_nothing(toy, monkeypatch):
    full = shutil.disk_usage(".")._replace(free=10)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: full)
    with pytest.raises(InputError, match=r"of the disk is free.*output\.keep"):
        toy()
    assert not list(Path().iterdir())


def test_a_filter_that_a_thread_leaves_does_not_reach_the_caller(toy, monkeypatch):
    compute = chunks.Work.compute

    def careless(*arguments):
        warnings.simplefilter("ignore", RuntimeWarning)
        return compute(*arguments)

    toy()
    monkeypatch.setattr(chunks.Work, "compute", careless)
    before = list(warnings.filters)
    toy(workers=4)
    assert warnings.filters == before


@pytest.mark.parametrize("package", ["polhode", "astropy-iers-data"])
def test_workers_with_another_version_are_refused_in_one_line(toy, monkeypatch, package):
    installed = cluster.version
    monkeypatch.setattr(cluster, "version", lambda n: "0.0.1" if n == package else installed(n))
    with loopback_client() as client, pytest.raises(InputError) as refusal:
        toy(client=client)
    (line,) = str(refusal.value).splitlines()
    assert f"{package} is {metadata.version(package)}" in line and "0.0.1" in line
