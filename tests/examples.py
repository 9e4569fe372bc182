"""Runs the examples of a Markdown page, and compares what they print. See tests/test_docs.py."""

import contextlib
import difflib
import functools
import io
import logging
import math
import os
import re
import shlex
import subprocess
import sys
import tomllib
from decimal import Decimal
from pathlib import Path

import jsonschema
from markdown_it import MarkdownIt

from polhode.core.warn import process_log
from polhode_scenarios.analyses.schema.json_schema import scenario_schema
from polhode_scenarios.cli.app import invoke
from polhode_scenarios.execution.plan import load

ROOT = Path(__file__).parents[1]
NUMBER = re.compile(r"(?<![\w.])([-+]?(?:\d{1,3}(?:,\d{3})+|\d+)(?:\.\d+)?(?:e[-+]?\d+)?)")
PLAIN_COMMAND = re.compile(r"polhode ((?:'[^']*'|[^'|&;<>$`*#])*)(?:> *(\S+))?\s*(?:#.*)?")
PROGRESS = re.compile(r"^polhode: (compiling |tabulating |\d+ %, ).*\n", re.M)

# The environment that runs the tests stands in for the one that make or pip would create, which
# tests/scenarios/test_install.py does for real. Only `make run` does its work.
SHELL_PRELUDE = """
set -e
make() {
    set -- "$@" VENV="$PREFIX" -o "$PREFIX/.installed" -o "$PREFIX/.installed-dev"
    case $1 in
    run) command make --silent -f "$ROOT/Makefile" "$@" ;;
    *) command make -C "$ROOT" --dry-run "$@" > /dev/null ;;
    esac
}
pip() (cd "$ROOT" && python -m pip -qq "$@" --dry-run --no-deps --no-index --no-build-isolation)
"""


@contextlib.contextmanager
def captured():
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
        yield printed


def command_output(arguments, redirected_to):
    """One `polhode` command in this process, which saves loading the package and its kernels."""
    process_log.messages.clear()
    with captured() as printed, contextlib.ExitStack() as stack:
        if redirected_to:
            file = stack.enter_context(open(redirected_to, "w", encoding="utf-8"))
            stack.enter_context(contextlib.redirect_stdout(file))
        status = invoke(shlex.split(arguments))
    output = printed.getvalue()
    assert status == 0 or "polhode: error:" in output, f"polhode {arguments}\n{output}"
    return output


def shell_output(script):
    commands = list(map(PLAIN_COMMAND.fullmatch, script.replace("\\\n", "").splitlines()))
    if all(commands):
        return "".join(command_output(*command.groups()) for command in commands)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["sh", "-c", SHELL_PRELUDE + script],
        env=os.environ | {"PATH": path, "ROOT": str(ROOT), "PREFIX": sys.prefix, "MAKEFLAGS": ""},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert done.returncode == 0, f"{script}\n{done.stdout}"
    return done.stdout


def python_output(code, namespace):
    with captured() as printed:
        warnings = logging.StreamHandler(printed)  # as Python prints them without pytest's handlers
        warnings.setLevel(logging.WARNING)
        logging.getLogger("polhode").addHandler(warnings)
        try:
            exec(code, namespace)
        finally:
            logging.getLogger("polhode").removeHandler(warnings)
    return printed.getvalue()


def repeatable(output):
    """The lines of an output, without what depends on the machine: times, sizes and paths."""
    output = PROGRESS.sub("", output).replace(os.getcwd(), "...")
    output = re.sub(r"\([\d.]+ [kMGT]?B\) in [\d.]+ s$", "(... MB) in ... s", output, flags=re.M)
    output = re.sub(r"\btook [\d.]+ (m?s)\b", r"took ... \1", output)
    return [line.rstrip() for line in output.strip("\n").splitlines()]


def same_number(shown, printed):
    """Processors of four and of eight lanes round differently."""
    if not re.search(r"[.e]", shown + printed):
        return shown == printed
    shown, printed = (Decimal(text.replace(",", "")) for text in (shown, printed))
    if max(abs(shown), abs(printed)) < 1e-12:
        return True
    _, digits, exponent = shown.as_tuple()
    if len(digits) <= 2 and 0 < abs(shown) < 1e-6:  # such as an estimate of the numerical error
        return 1 / 3 < printed / shown < 3
    last_digit = 10.0 ** min(exponent, printed.as_tuple().exponent)
    return math.isclose(shown, printed, rel_tol=1e-4, abs_tol=1.01 * last_digit)


def same_line(shown, printed):
    shown, printed = NUMBER.split(shown), NUMBER.split(printed)
    words = [["".join(text.split()) for text in parts[::2]] for parts in (shown, printed)]
    return words[0] == words[1] and all(map(same_number, shown[1::2], printed[1::2]))


def agrees(shown, printed):
    return len(shown) == len(printed) and all(map(same_line, shown, printed))


@functools.cache
def scenario_validator():
    return jsonschema.Draft202012Validator(scenario_schema())


def title(block):
    if found := re.search(r'title="(.*?)"', block.info):
        return found[1]
    found = re.match(r"# (\S+\.toml)\n", block.content)
    return found and found[1]


def is_output(block):
    return block.type == "fence" and block.info == "text"


def run_page(page, refresh=False):
    """Run a page in the current folder. With `refresh`, write the real outputs into it."""
    text = page.read_text(encoding="utf-8")
    blocks = MarkdownIt().parse(text)
    namespace = {"__name__": "__main__"}
    process_log.messages.clear()
    outputs, corrections, differences = [], [], []
    for block, following in zip(blocks, [*blocks[1:], blocks[0]], strict=True):
        if block.type != "fence" or block in outputs:
            continue
        language, (start, end) = block.info.partition(" ")[0], block.map
        place = f"{page.name}:{start + 1}"
        if language == "sh":
            printed = repeatable(shell_output(block.content))
        elif language == "python":
            code = compile("\n" * (start + 1) + block.content, page, "exec")
            printed = repeatable(python_output(code, namespace))
        else:
            keep_file(block, language, place, text)
            continue

        shown, span = [], (end, end)
        if is_output(following):
            outputs.append(following)
            shown, span = following.content.splitlines(), following.map
        elif language == "sh" and page.name == "README.md":
            assert not any("polhode: error:" in line for line in printed), f"{place}: {printed}"
            continue
        if not agrees(shown, printed):
            difference = difflib.unified_diff(shown, printed, "shown", "printed", lineterm="")
            differences.append("\n".join([place, *difference]))
            opening = ["```text"] if is_output(following) else ["", "```text"]
            corrections.append((span, [*opening, *printed, "```"]))

    if refresh and corrections:
        lines = text.splitlines()
        for (start, end), replacement in reversed(corrections):
            lines[start:end] = replacement
        page.write_text("\n".join(lines) + "\n", encoding="utf-8")
    else:
        assert not differences, "\n\n".join([*differences, "To accept these, add --refresh-docs."])


def keep_file(block, language, place, page_text):
    """Save a block that names a file, and check it if it is a scenario or part of one."""
    name = title(block)
    assert language in ("toml", "text") or name, f"{place}: would not be run"
    if name:
        Path(name).write_text(block.content, encoding="utf-8")
    if language == "toml":
        tables = tomllib.loads(block.content)
        errors = [error.message for error in scenario_validator().iter_errors(tables)]
        assert not errors, f"{place}: {errors}"
        is_run = name and re.search(rf"run\W+{re.escape(name)}", page_text)
        if "analysis" in tables and not is_run:
            load(name or tables)
