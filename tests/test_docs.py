"""Every example of the README and the manual, run in an empty folder as a reader would run it.

Blocks run in the order of their page:

- A `python` block shares its names with the page's other `python` blocks.
- An `sh` block goes to the shell. If it holds only `polhode` commands, with at most `> file`, they
  run in this process, which is much quicker. `pip`, and any `make` but `make run`, are dry runs.
- A block with `title="cases.csv"` after its language is saved under that name, and so is a `toml`
  block whose first line is `# name.toml`.
- A `toml` block must agree with the JSON Schema of scenarios. One that names an `analysis` is a
  whole scenario, and must load. A block of any other language, with no file name, is an error.

A `text` block straight after code is what that code prints, warnings and errors included. Code
that prints must have one; only the README may list commands without. It holds the whole output.

`...` is no wildcard. The tests put it in place of the size and the time in `Wrote x.h5 (... MB)
in ... s`, the time in `took ... s`, and the current folder, and they drop lines of progress.
Spacing is ignored. Whole numbers must be equal. Other numbers may differ by one in the last digit
or by 1e-4 of their value, one- or two-digit numbers below 1e-6 by a factor of three, and numbers
below 1e-12 by any amount.

To fill in or refresh the outputs of a page from a real run, and then read the changes:

    pytest tests/test_docs.py -k forecast --refresh-docs
    git diff docs

With `-k commands`, that also writes the tables of docs/reference/commands.md from `--help`.
"""

import os
import re
from pathlib import Path

import pytest
import typer

from polhode_scenarios.cli.commands import COMMANDS
from tests.examples import ROOT, run_page, same_line

PATTERNS = ["README.md", "docs/install.md"]
PATTERNS += [f"docs/{part}/*.md" for part in ("tutorials", "analyses", "reference", "methods")]
PAGES = [page for pattern in PATTERNS for page in sorted(ROOT.glob(pattern))]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setenv("COLUMNS", "80")


@pytest.fixture(scope="module")
def writers():
    """The tutorial that wrote each file so far."""
    return {}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_page_runs_as_written(page, writers, pytestconfig):
    run_page(page, refresh=pytestconfig.getoption("--refresh-docs"))
    if page.parent.name == "tutorials":  # a reader follows them all in one folder
        for name in os.listdir():
            assert writers.setdefault(name, page) == page, f"{writers[name].name} writes {name} too"


def test_the_flight_of_grace_b_runs_as_written(data):
    """The page shows this run as a transcript, because only some readers have its files."""
    for file in [*data.glob("gnss/graceb_2010-07-27/*"), data / "gnss/antex/igs05-gps.atx"]:
        Path(file.name).symlink_to(file)
    text = (ROOT / "docs/tutorials/find-my-cm.md").read_text("utf-8")
    section = text[text.index("## In flight: GRACE-B") :]
    section, count = re.subn(r"```text\n\$ (.*)\n", r"```sh\n\1\n```\n\n```text\n", section)
    assert count == 1
    Path("page.md").write_text(section, "utf-8")
    run_page(Path("page.md"))


@pytest.mark.parametrize(
    "text",
    [
        "```sh\nfalse\ntrue\n```",
        "```sh\nmake no-such-target\n```",
        "```sh\npolhode run no-such-scenario\n```",
        "```bash\ntrue\n```",
        "```python\nprint(1.25)\n```",
        "```python\nprint(1.25)\n```\n\n```text\n1.2\n```",
        "```python\nprint(1.25)\n```\n\n```text\n...\n```",
        "```python\nprint('period 1.25 s')\n```\n\n```text\nperiod ... s\n```",
        "```python\nprint('a\\nb')\n```\n\n```text\na\n```",
        "```toml\n[sweep]\nsample = 3\n```",
    ],
)
def test_a_wrong_page_fails(text):
    Path("page.md").write_text(text)
    with pytest.raises(AssertionError):
        run_page(Path("page.md"))


@pytest.mark.parametrize(
    ("shown", "printed", "same"),
    [
        ("at 37.85 m", "at  37.86 m", True),
        ("at 37.85 m", "at 37.87 m", False),
        ("at 37.85 m", "at -37.85 m", False),
        ("2,172 cases", "2,173 cases", False),
        ("error 2e-09", "error 3.1e-09", True),
        ("1.49e-08", "1.60e-08", False),
        ("drift 2.2e-16", "drift 0", True),
        ("sdp1", "sdp2", False),
    ],
)
def test_numbers_may_differ_by_rounding_alone(shown, printed, same):
    assert same_line(shown, printed) == same


def test_a_refresh_writes_the_real_outputs():
    code = "```python\nprint('took 1.5 s\\nrate 2.50')\n```\n"
    outdated = code + "\n```text\nrate 2.00\n```\n"
    page = Path("page.md")
    page.write_text(code + outdated)
    run_page(page, refresh=True)
    whole = code + "\n```text\ntook ... s\nrate 2.50\n```\n"
    assert page.read_text() == whole + whole


def table_of_arguments(name):
    app = typer.Typer(add_completion=False)
    app.command()(COMMANDS[name].function)
    lines = ["| Argument | Meaning |", "|---|---|"]
    for parameter in typer.main.get_command(app).params:
        flags = sorted((flag for flag in parameter.opts if flag.startswith("-")), key=len)
        usage = f"{', '.join(flags)} {parameter.metavar or ''}".strip().replace("|", " or ")
        lines.append(f"| `{usage}` | {parameter.help} |")
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("name", COMMANDS)
def test_the_commands_page_gives_the_help_of_each_argument(name, pytestconfig):
    page = ROOT / "docs/reference/commands.md"
    before, heading, after = page.read_text("utf-8").partition(f"## `polhode {name}`\n\n")
    assert heading, f"the page has no section on {name}"
    current = table_of_arguments(name) + after[after.index("\n\n") + 1 :]
    if pytestconfig.getoption("--refresh-docs"):
        page.write_text(before + heading + current, "utf-8")
    else:
        assert after == current, "the table is out of date: add --refresh-docs"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    broken = []
    for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]:
        for link in re.findall(r"\]\((?!http)([^)\s]+)\)", page.read_text(encoding="utf-8")):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {link}")
    assert broken == []
