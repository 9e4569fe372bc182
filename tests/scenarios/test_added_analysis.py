"""The analysis that docs/methods/contributing.md adds."""

import re
import sys
from pathlib import Path
from types import ModuleType

import numpy as np

from polhode_scenarios import run
from polhode_scenarios.analyses import ANALYSES

PAGE = (Path(__file__).parents[2] / "docs/methods/contributing.md").read_text("utf-8")
CODE = re.search(r"## Adding an analysis.*?```python\n(.*?)```", PAGE, re.S)[1]


def test_it_uses_only_public_names():
    assert "from polhode.core import Floats, Result, output" in CODE
    assert not re.search(r"\b_\w", CODE)


def test_it_runs_a_sweep(tmp_path, monkeypatch):
    module = ModuleType("polhode_scenarios.analyses.margin")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setattr(sys.modules["polhode_scenarios.analyses"], "margin", module, raising=False)
    exec(CODE, vars(module))
    monkeypatch.setitem(ANALYSES, "margin", "margin:MarginScenario")
    overrides = {"analysis": "margin", "sweep.samples": 8}
    ratio = run("mms-boom-break", tmp_path / "margin.h5", overrides=overrides)["inertia_ratio"]
    assert len(np.unique(ratio)) == 8
    assert ((ratio > 1) & (ratio < 2)).all()
