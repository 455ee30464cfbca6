"""These MkDocs hooks make the README the first page, and add a page for each linked file outside docs/.

Links are written for the repository, so that they work there too. Here they are rewritten for the site.
"""

import json
import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files, InclusionLevel

ROOT = Path(__file__).parents[1]
_LINK = re.compile(r'(\]\(|src=")(?!http)([^)#"]+)')


def _target(source: str, link: re.Match[str]) -> str:
    """Return the path in the repository of the file that a link in the file `source` leads to."""
    return posixpath.normpath(posixpath.join(posixpath.dirname(source), link[2]))


def _page_of(path: str) -> str:
    """Return the place in the site of a file of the repository."""
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return "index.md" if path == "README.md" else f"files/{path.replace('/', '-')}.md"


def _relinked(markdown: str, source: str) -> str:
    folder = posixpath.dirname(_page_of(source)) or "."
    return _LINK.sub(
        lambda link: link[1] + posixpath.relpath(_page_of(_target(source, link)), folder), markdown
    )


def _markdown_of(path: str) -> str:
    """Return a file as Markdown: a notebook cell by cell, and any other code as one block."""
    text = (ROOT / path).read_text(encoding="utf-8")
    if path.endswith(".ipynb"):
        cells = [("".join(cell["source"]), cell["cell_type"] == "code") for cell in json.loads(text)["cells"]]
        return "\n\n".join(f"```python\n{source}\n```" if is_code else source for source, is_code in cells)
    return text if path.endswith(".md") else f"# {path}\n\n````{Path(path).suffix.lstrip('.')}\n{text}````\n"


def on_files(files: Files, config: Any) -> Files:
    waiting = ["README.md", *(f"docs/{page.src_uri}" for page in files.documentation_pages())]
    seen = set(waiting)
    while waiting:
        path = waiting.pop()
        markdown = _markdown_of(path)
        if path.endswith((".md", ".ipynb")):
            targets = {_target(path, link) for link in _LINK.finditer(markdown)} - seen
            waiting += [target for target in targets if not target.startswith("docs/")]
            seen |= targets
            markdown = _relinked(markdown, path)
        if not path.startswith("docs/"):
            inclusion = InclusionLevel.INCLUDED if path == "README.md" else InclusionLevel.NOT_IN_NAV
            files.append(File.generated(config, _page_of(path), content=markdown, inclusion=inclusion))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    is_generated = page.file.abs_src_path is None  # and so has been relinked
    return markdown if is_generated else _relinked(markdown, f"docs/{page.file.src_uri}")
