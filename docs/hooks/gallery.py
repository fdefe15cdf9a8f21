"""Show the figures of the papers' scripts, if ``GLMMORT_HMD_DIR`` names the data that they need."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
KEPT = ROOT / "build" / "gallery"
PLACE = re.compile(r"<!-- figures of (\w+) -->")
ABSENT = "*This site was built without HMD files, so these figures are not here.*"


def on_files(files: Any, config: Any) -> None:
    if not os.environ.get("GLMMORT_HMD_DIR"):
        return
    for paper in PLACE.findall(files.get_file_from_path("gallery.md").content_string):
        for path in figures_of(paper):
            files.append(File.generated(config, f"gallery/{paper}/{path.name}", abs_src_path=str(path)))


def figures_of(paper: str) -> list[Path]:
    """Run the paper's script, unless it has run to its end since it last changed."""
    script = ROOT / "examples" / "papers" / f"{paper}.py"
    finished = KEPT / paper / "finished"
    if not finished.exists() or finished.stat().st_mtime < script.stat().st_mtime:
        shutil.rmtree(KEPT / paper, ignore_errors=True)
        run = subprocess.run([sys.executable, script, "--out", KEPT], capture_output=True, text=True)
        if run.returncode:
            raise PluginError(
                f"{script.name} failed. To build without the gallery, unset GLMMORT_HMD_DIR.\n{run.stderr}"
            )
        finished.touch()
    return list((KEPT / paper).glob("*.png"))


def on_page_markdown(markdown: str, page: Any, files: Any, **_: Any) -> str:
    def pictures(place: re.Match) -> str:
        paths = [file.src_uri for file in files if file.src_uri.startswith(f"gallery/{place[1]}/")]
        links = [f"[![{caption(path)}]({path})]({path})" for path in sorted(paths, key=paper_order)]
        return "\n\n".join(links) or ABSENT

    return PLACE.sub(pictures, markdown) if page.file.src_uri == "gallery.md" else markdown


def caption(path: str) -> str:
    return Path(path).stem.replace("_", " ").capitalize()


def paper_order(path: str) -> str:
    """Figure 2 comes before figure 10, and "figures 3 and 4" between them."""
    name = Path(path).stem.replace("figures", "figure")
    return re.sub(r"\d+", lambda digits: digits[0].zfill(3), name)
