"""Add to the manual the pages that live outside docs/.

Links are written relative to the repository, so that they also work in a plain Markdown viewer.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[1]

# A file's path in the repository, and its page in the site.
PAGES = {
    "README.md": "index.md",
    "CHANGELOG.md": "changelog.md",
    "CONTRIBUTING.md": "contributing.md",
    "packages/pa-tcnet/src/pa_tcnet/weights/MODEL_CARD.md": "results/hands-model-card.md",
    "packages/pinnac/src/pinnac/weights/MODEL_CARD.md": "results/ecg-model-card.md",
    **{f"examples/{path.name}": f"examples/{path.stem}.md" for path in ROOT.glob("examples/*.py")},
}
SOURCES = {page: source for source, page in PAGES.items()}
RELATIVE_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for source, page in PAGES.items():
        text = (ROOT / source).read_text(encoding="utf-8")
        if source.endswith(".py"):
            text = f"# {source}\n\n```python\n{text}```\n"
        files.append(File.generated(config, page, content=text))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Point each relative link at its target's place in the site."""
    uri = page.file.src_uri
    source_folder = posixpath.dirname(SOURCES.get(uri, f"docs/{uri}"))

    def relink(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(source_folder, link[0]))
        target_uri = PAGES.get(target, target.removeprefix("docs/"))
        return posixpath.relpath(target_uri, posixpath.dirname(uri) or ".")

    return markdown if uri.startswith("examples/") else RELATIVE_LINK.sub(relink, markdown)
