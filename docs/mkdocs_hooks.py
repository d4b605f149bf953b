"""Lets MkDocs build pages that are written to be read as plain Markdown, beside the source."""

import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent

_UPWARD_LINK = re.compile(r"\[(?P<text>[^\]]*)\]\((?P<path>\.\./[^)#]*)(#[^)]*)?\)")
_LISTED_PAGE = re.compile(r"(?m)^\| \[([^\]]+)\]\(([^)#]+\.md)\)")


def on_config(config: MkDocsConfig) -> None:
    """The navigation is index.md's tables. A page that they do not list goes last among those of its folder."""
    sections = {}
    for section in (DOCS / "index.md").read_text(encoding="utf-8").split("\n## ")[1:]:
        if listed := _LISTED_PAGE.findall(section):
            folder = (DOCS / listed[0][1]).parent
            others = {page.relative_to(DOCS).as_posix() for page in folder.glob("*.md")} - {path for _, path in listed}
            sections[section.partition("\n")[0]] = [*({title: path} for title, path in listed), *sorted(others)]
    config.nav = [{"Home": "index.md"}, *({heading: pages} for heading, pages in sections.items())]


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Each file outside docs/ that a page links to is copied into the site."""
    targets = {
        _outside_docs(page, link["path"])
        for page in files.documentation_pages()
        for link in _UPWARD_LINK.finditer(page.content_string)
    }
    for target in targets:
        if target is not None and target.is_file():
            files.append(File.generated(config, _copy_of(target), abs_src_path=str(target)))


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    def relink(link: re.Match[str]) -> str:
        target = _outside_docs(page.file, link["path"])
        if target is None:
            return link[0]
        if target.is_dir():
            return link["text"]
        return f"[{link['text']}]({os.path.relpath(_copy_of(target), Path(page.file.src_uri).parent)})"

    return _UPWARD_LINK.sub(relink, markdown)


def _outside_docs(page: File, path: str) -> Path | None:
    """None for a link to nothing too, which is left for MkDocs to refuse."""
    target = ((DOCS / page.src_uri).parent / path).resolve()
    return target if target.exists() and target.is_relative_to(ROOT) and not target.is_relative_to(DOCS) else None


def _copy_of(target: Path) -> str:
    """Named so that a browser shows it, and does not download it."""
    return f"source/{target.relative_to(ROOT).as_posix()}.txt"
