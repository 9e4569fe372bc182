import pytest

from tests.test_docs import ROOT, run_page


@pytest.mark.parametrize("name", ["booms.md", "locate-break.md", "modes.md", "spacecraft.md"])
def test_the_reference_page_runs_as_written(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(ROOT / "docs" / name)
