"""The README as the site's first page, and its table of the manual as the navigation."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]


def readme() -> str:
    return (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")


def on_config(config: MkDocsConfig) -> None:
    rows = re.findall(r"^\| (.+?) \| (.*)", readme().partition("## Manual")[2], re.M)
    config.nav = ["index.md"]
    for section, links in rows:
        if pages := re.findall(r"\[(.+?)\]\((.+?)\)", links):
            config.nav.append({section.capitalize(): [{title: path} for title, path in pages]})


def on_files(files: Files, config: MkDocsConfig) -> None:
    first_page = readme().replace("](LICENSE)", "](LICENSE.txt)")
    changes = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "CHANGELOG.md", content=changes))
    files.append(File.generated(config, "index.md", content=first_page))
    files.append(File.generated(config, "LICENSE.txt", abs_src_path=str(ROOT / "LICENSE")))
