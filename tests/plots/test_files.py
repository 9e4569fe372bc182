"""Where figures and reports go, and what is refused."""

import re
from pathlib import Path
from xml.etree import ElementTree

import h5py
import matplotlib
import matplotlib.image
import pytest

from tests.scenarios.helpers import stop_after

SWEEP = {
    "sweep": {"samples": 32, "random": {"rod.break_m": {"uniform": [1, 9]}}},
    "output": {"keep": ["left_m"]},
}


@pytest.fixture
def result(toy):
    return toy(SWEEP, "a.h5")


def files():
    return sorted(str(path) for path in Path().rglob("*") if path.is_file())


def test_a_folder_gets_a_file_for_each_figure(result, cli):
    assert cli("plot", "a.h5", "-o", "new/figures", "--format", "SVG")[0] == 0
    assert files() == ["a.h5", "new/figures/a-spread.svg", "new/figures/a-trends.svg"]
    assert ElementTree.parse("new/figures/a-trends.svg").getroot().tag.endswith("svg")


def test_a_named_file_gets_them_all(result, cli):
    heights = [figure.bbox.height for figure in result.plot("all.png").values()]
    assert matplotlib.image.imread("all.png").shape[0] == pytest.approx(sum(heights), abs=2)
    assert cli("plot", "a.h5", "-o", "all.pdf")[0] == cli("plot", "a.h5", "-o", "all.svg")[0] == 0
    assert len(re.findall(rb"/Type /Page\b", Path("all.pdf").read_bytes())) == 2
    assert len(ElementTree.parse("all.svg").getroot()) == 2


def test_without_an_output_nothing_is_written_or_restyled(result, cli):
    with matplotlib.rc_context({"font.size": 31}):
        figures = result.plot()
        assert matplotlib.rcParams["font.size"] == 31
    assert figures._repr_html_().count("<img") == 2
    assert cli("plot", "a.h5", "--list")[1].split()[0] == "spread"
    assert files() == ["a.h5"]


@pytest.mark.parametrize(("command", "name"), [("plot", "a-trends.png"), ("report", "a.html")])
def test_nothing_is_replaced_unasked(command, name, result, cli):
    Path(name).write_text("mine")
    message = f"polhode: error: {name}: exists; --overwrite replaces it\n"
    assert cli(command, "a.h5") == (2, "", message)
    assert files() == sorted(["a.h5", name])
    assert Path(name).read_text() == "mine"
    assert cli(command, "a.h5", "--overwrite")[0] == 0
    assert Path(name).stat().st_size > 1000


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("plot a.h5 -o a.jpg", "--output = 'a.jpg': must end in .png, .svg or .pdf"),
        ("plot a.h5 -o a.h5 --overwrite", "must end in .png"),
        ("plot a.h5 --format gif", "--format = 'gif': must be png, svg or pdf"),
        ("plot a.h5 -o a.png --format pdf", "contradicts the suffix .png"),
        ("plot a.h5 -o absent/a.png", "there is no folder absent"),
        ("plot a.h5 -o a.h5/figures", "cannot make the folder a.h5/figures"),
        ("plot a.h5 --figure trend", "unknown figure; did you mean trends?"),
        ("plot a.h5 --case 32", "holds the cases 0 to 31"),
        ("plot a.h5 --case 3", "nothing to draw"),
        ("report a.h5 -o a.pdf", "--output = 'a.pdf': must end in .html"),
        ("report a.h5 -o absent/a.html", "absent/a.html: cannot be written"),
    ],
)
def test_bad_options(arguments, message, result, cli):
    status, _, said = cli(*arguments.split())
    assert status == 2
    assert message in said
    assert files() == ["a.h5"]


@pytest.mark.parametrize("command", ["plot", "report"])
def test_what_is_not_a_finished_result(command, result, toy, cli):
    Path("text.h5").write_text("analysis = 'equilibrium'")
    Path("cut.h5").write_bytes(result.path.read_bytes()[:2000])
    h5py.File("other.h5", "w").close()
    for name, attribute, value in (("newer", "format_version", 99), ("bent", "scenario", "[[")):
        Path(f"{name}.h5").write_bytes(result.path.read_bytes())
        with h5py.File(f"{name}.h5", "r+") as file:
            file.attrs[attribute] = value
    with pytest.raises(KeyboardInterrupt):
        toy(SWEEP, "begun.h5", progress=stop_after(8), workers=1, chunk_cases=8)
    for name, message in {
        "absent.h5": "no such file",
        "text.h5": "is not a readable HDF5 result",
        "cut.h5": "is not a readable HDF5 result",
        "other.h5": "not a Polhode result",
        "newer.h5": "upgrade Polhode",
        "bent.h5": "the attribute scenario is missing or damaged",
        "begun.h5": "unfinished",
    }.items():
        status, _, said = cli(command, name)
        assert (status, message in said) == (2, True), said
