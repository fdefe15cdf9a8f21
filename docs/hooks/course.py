"""Make a page and a notebook of each lesson in ``examples/``."""

from __future__ import annotations

import re
import textwrap
from pathlib import Path
from typing import Any

import jupytext
from mkdocs.structure.files import File

EXAMPLES = Path(__file__).parents[2] / "examples"


def lessons() -> list[Path]:
    return sorted(EXAMPLES.glob("[0-9]*.py"))


def on_config(config: Any) -> None:
    part = next(entry["Tutorials"] for entry in config.nav if "Tutorials" in entry)
    part.extend(f"tutorials/{path.stem}.md" for path in lessons())


def on_files(files: Any, config: Any) -> None:
    for path in lessons():
        notebook = jupytext.read(path)
        contents = {"md": page_of(notebook, path.stem), "ipynb": jupytext.writes(notebook, "ipynb")}
        for suffix, content in contents.items():
            files.append(File.generated(config, f"tutorials/{path.stem}.{suffix}", content=content))


def page_of(notebook: Any, name: str) -> str:
    """The cells as Markdown. What follows the heading "Solution" is folded, up to the next heading."""
    parts = []
    folded = False
    for cell in notebook.cells:
        text = cell.source
        if cell.cell_type == "code":
            text = f"```python\n{text}\n```"
        elif text.startswith("#"):
            folded = text.startswith("### Solution")
            if folded:
                parts.append('??? success "Solution"')
                text = text.partition("\n")[2].strip()
        parts.append(textwrap.indent(text, "    ") if folded else text)
    parts.append(f"Run this lesson as [a notebook]({name}.ipynb), or as the script `examples/{name}.py`.")
    # A script's links start from examples/, and lead into docs/ or to other scripts.
    page = "\n\n".join(parts).replace("](../docs/", "](../")
    return re.sub(r"\]\((\d\w+)\.py\)", r"](\1.md)", page)


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """The course's page links to the scripts, so that it also serves as a file. Here they are pages."""
    if page.file.src_uri != "tutorials/index.md":
        return markdown
    return re.sub(r"\.\./\.\./examples/(\w+)\.py", r"\1.md", markdown)
