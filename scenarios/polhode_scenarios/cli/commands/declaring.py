"""How a command is declared, and the options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Argument, Option

ResultPath = Annotated[
    Path, Argument(metavar="RESULT.h5", help="The result file of a finished run.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace output files that already exist.")]
Datasets = Annotated[
    list[str] | None,
    Option(
        "--dataset",
        metavar="NAME",
        help="Show only this output, such as coning_deg, or one element of it, such as cm_m[2]. "
        "Can be repeated.",
    ),
]
Inputs = Annotated[
    list[str] | None,
    Option(
        "--input",
        metavar="KEY",
        help="Show only this swept key. The end of its name is enough. Can be repeated.",
    ),
]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a key of the scenario, or remove it with KEY= alone. Can be repeated.",
    ),
]


class Command(NamedTuple):
    function: Callable[..., None]
    examples: str
    """The text that ends the command's help."""


def command(examples: str) -> Callable[[Callable[..., None]], Command]:
    return lambda function: Command(function, examples)


def output_option(metavar: str, text: str) -> Any:
    return Option("--output", "-o", metavar=metavar, help=text, show_default=False)
