"""For MkDocs: the README as the site's first page, and a page for each linked file outside docs/."""

import json
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files, InclusionLevel

ROOT = Path(__file__).parents[1]
_OUTSIDE = re.compile(r"\]\(\.\./([^)#]+)\)")


def _readme() -> str:
    """With its links as they would be from inside docs/."""
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    text = re.sub(r"\]\((?!docs/|http|#)", "](../", text)
    return text.replace("](docs/", "](").replace('src="docs/', 'src="')


def _notebook(text: str) -> str:
    """Its cells as Markdown. Its page is one folder below docs/, as the notebook is one beside it."""
    cells = [("".join(cell["source"]), cell["cell_type"] == "code") for cell in json.loads(text)["cells"]]
    page = "\n\n".join(f"```python\n{source}\n```" if is_code else source for source, is_code in cells)
    return page.replace("](../docs/", "](../")


def _page_of(path: str) -> str:
    return f"files/{path.replace('/', '-')}.md"


def on_files(files: Files, config: Any) -> Files:
    files.append(File.generated(config, "index.md", content=_readme()))
    for path in {
        path for page in files.documentation_pages() for path in _OUTSIDE.findall(page.content_string)
    }:
        text = (ROOT / path).read_text(encoding="utf-8")
        if path.endswith(".ipynb"):
            text = _notebook(text)
        elif not path.endswith(".md"):
            text = f"# {path}\n\n````{Path(path).suffix.lstrip('.')}\n{text}````\n"
        files.append(
            File.generated(config, _page_of(path), content=text, inclusion=InclusionLevel.NOT_IN_NAV)
        )
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    if page.file.src_uri.startswith("files/"):
        return markdown
    return _OUTSIDE.sub(lambda link: f"]({_page_of(link[1])})", markdown)
