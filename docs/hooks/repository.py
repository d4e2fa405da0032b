"""Brings the README, and the files outside docs/ that pages link to, into the site."""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

_ROOT = Path(__file__).resolve().parents[2]
_PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
_SOURCES = {page: source for source, page in _PAGES.items()}
_LINK = re.compile(r"(?<=\]\()(?![a-z]+:)[^)#\s]+")


def on_files(files: Files, config: MkDocsConfig) -> None:
    for source, page in _PAGES.items():
        files.append(File.generated(config, page, abs_src_path=str(_ROOT / source)))
    for page in files.documentation_pages():
        for link in _LINK.findall(page.content_string):
            target = _target(page, link)
            if (_ROOT / target).is_file() and _place(target) not in files.src_uris:
                copy = File.generated(config, _place(target), abs_src_path=str(_ROOT / target))
                files.append(copy)


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    def moved(link: re.Match[str]) -> str:
        folder = posixpath.dirname(page.file.src_uri) or "."
        return posixpath.relpath(_place(_target(page.file, link[0])), folder)

    return _LINK.sub(moved, markdown)


def _target(page: File, link: str) -> str:
    """The linked file's path in the repository."""
    source = _SOURCES.get(page.src_uri, f"docs/{page.src_uri}")
    return posixpath.normpath(posixpath.join(posixpath.dirname(source), link))


def _place(path: str) -> str:
    """Its path in the site. A browser shows a .txt file, where it would download the others."""
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return _PAGES.get(path, f"source/{path.lstrip('.')}.txt")
