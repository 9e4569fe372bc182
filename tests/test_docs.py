"""The README and the tutorials, run block by block in an empty folder, as a reader would.

`sh` blocks go to the shell and `python` blocks share a namespace. A `toml` block that starts with
`# name.toml` is saved under that name. A `text` block straight after code is that code's output:
its lines must appear in order, spacing aside, and `...` stands for anything.
"""

import contextlib
import io
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / name for name in ("README.md", "docs/python.md", "docs/own-torques.md")]
PAGES += sorted(ROOT.glob("docs/tutorials/*.md"))
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```\n(?:\s*^```text\n(.*?)^```\n)?", re.M | re.S)

# The environment that runs this test stands in for the one that make or pip would create, which
# tests/scenarios/test_install.py does for real. `make test` only collects, or it would never end.
SHELL_PRELUDE = """
set -e
make() {
    set -- "$@" VENV="$PREFIX" -o "$PREFIX/.installed" -o "$PREFIX/.installed-dev"
    case $1 in
    run) command make -f "$ROOT/Makefile" "$@" ;;
    test) PYTEST_ADDOPTS="--collect-only -q" command make -C "$ROOT" "$@" ;;
    *) command make -C "$ROOT" --dry-run "$@" ;;
    esac
}
pip() (cd "$ROOT" && python -m pip "$@" --dry-run --no-deps --no-index --no-build-isolation)
"""


def shell_output(commands):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["sh", "-c", SHELL_PRELUDE + commands],
        env=os.environ | {"PATH": path, "ROOT": str(ROOT), "PREFIX": sys.prefix, "MAKEFLAGS": ""},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert done.returncode == 0, f"{commands}\n{done.stdout}"
    return done.stdout


def python_output(code, namespace):
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
        exec(code, namespace)
    return printed.getvalue()


def first_missing_line(expected, output):
    remaining = (" ".join(line.split()) for line in output.splitlines())
    for line in expected.splitlines():
        parts = [" ".join(part.split()) for part in line.split("...")]
        pattern = re.compile(".*".join(map(re.escape, parts)))
        if any(parts) and not any(map(pattern.fullmatch, remaining)):
            return line
    return None


def run_page(page):
    text, namespace = page.read_text(encoding="utf-8") + "\n", {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        language, source, expected = block.groups()
        line = text.count("\n", 0, block.start()) + 1
        if language == "sh":
            output = shell_output(source)
        elif language == "python":
            output = python_output(compile("\n" * line + source, page, "exec"), namespace)
        else:
            assert language in ("toml", "text"), f"{page.name}:{line}: would not be run"
            if language == "toml":
                tomllib.loads(source)
                if name := re.match(r"# (\S+\.toml)\n", source):
                    Path(name[1]).write_text(source, encoding="utf-8")
            continue
        missing = first_missing_line(expected or "", output)
        assert missing is None, f"{page.name}:{line}: {missing!r} is not in:\n{output}"


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")


@pytest.fixture(scope="module")
def writers():
    """The page that wrote each file so far."""
    return {}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_page_runs_as_written(page, writers):
    run_page(page)
    for name in os.listdir():  # a reader follows all the pages in one folder
        assert writers.setdefault(name, page) == page, f"{writers[name].name} also writes {name}"


@pytest.mark.parametrize(
    "text",
    [
        "```sh\nfalse\ntrue\n```",
        "```sh\nmake no-such-target\n```",
        "```bash\ntrue\n```",
        "```python\nprint(1.25)\n```\n\n```text\n1.2\n```",
        "```sh\necho took 3 h\n```\n```text\ntook ... s\n```",
    ],
)
def test_a_wrong_page_fails(text):
    Path("page.md").write_text(text)
    with pytest.raises(AssertionError):
        run_page(Path("page.md"))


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
