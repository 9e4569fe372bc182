"""The arguments and options that several commands take."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

ResultPath = Annotated[Path, Argument(metavar="RESULT.h5", help="A finished result.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace existing output files.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a key; repeatable. KEY= unsets it."),
]


def output_option(metavar: str, text: str) -> Any:
    return Option("--output", "-o", metavar=metavar, help=text, show_default=False)
