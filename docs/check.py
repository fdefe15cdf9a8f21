"""Run the ``python`` blocks of the README and the manual, and the tutorials, without building the site.

    python docs/check.py [FILE ...]

Each file gets a namespace and a temporary folder of its own. A warning about the data, a fit or a forecast is
a failure too, so that no example meets one unawares. Only code that reads the cautions may raise them.
"""

from __future__ import annotations

import contextlib
import io
import os
import re
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from glmmort import DataWarning, ForecastWarning

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^( *)```python\n(.*?)^\1```", re.DOTALL | re.MULTILINE)
READS_CAUTIONS = re.compile(r"\.(cautions|warnings)\b")


def programs(path: Path) -> list[str]:
    """A file's code. Blank lines stand in for the prose, so that a traceback gives the page's own line."""
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".py":
        return [text]
    return [
        "\n" * text.count("\n", 0, block.start(2)) + re.sub(f"(?m)^{block[1]}", "", block[2])
        for block in BLOCK.finditer(text)
    ]


def forbid_warnings(program: str) -> None:
    """Make errors of the warnings that this program must not meet. The site's build does so too."""
    warnings.simplefilter("error", DataWarning)
    warnings.simplefilter("error", ConvergenceWarning)
    warnings.simplefilter("ignore" if READS_CAUTIONS.search(program) else "error", ForecastWarning)
    warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")


def passes(path: Path) -> bool:
    namespace = {"__name__": "__main__"}
    home = Path.cwd()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        os.chdir(folder)
        try:
            for program in programs(path):
                forbid_warnings(program)
                with contextlib.redirect_stdout(io.StringIO()):
                    exec(compile(program, path, "exec"), namespace)
            for number in plt.get_fignums():  # a figure can still fail when it is drawn
                plt.figure(number).canvas.draw()
        except Exception:
            traceback.print_exc()
            return False
        finally:
            plt.close("all")
            os.chdir(home)
    return True


def main(names: list[str]) -> int:
    plt.switch_backend("Agg")
    everything = [
        ROOT / "README.md",
        *sorted(ROOT.glob("docs/**/*.md")),
        *sorted(ROOT.glob("examples/[0-9]*.py")),
    ]
    failures = 0
    for path in [Path(name).resolve() for name in names] or everything:
        start = time.perf_counter()
        passed = passes(path)
        failures += not passed
        seconds = time.perf_counter() - start
        print(f"{'ok' if passed else 'FAILED':6} {seconds:5.1f} s  {os.path.relpath(path)}", flush=True)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
