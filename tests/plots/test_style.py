import subprocess
import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest

from glmmort import plots
from glmmort.plots import style

# Broken mathtext, a name that legends would hide, Greek, and a sign missing from the default font.
ODD = "_$x^$ Ελλάδα ⌒"

FIGURES = {
    "curves": (1, lambda t, ax: plots.curves(t, t, ax=ax)),
    "gaps": (1, lambda t, ax: plots.gaps(t, 2005, ax)),
    "fan": (1, lambda t, ax: plots.fan(t.iloc[[0, -1]], {0.9: (t / 2, t * 2)}, ylabel=ODD, ax=ax)),
    "distribution": (1, lambda t, ax: plots.distribution({ODD: t[2005]}, xlabel=ODD, ax=ax)),
    "lines": (1, lambda t, ax: plots.lines(t.iloc[[0, -1], :2], ODD, ax=ax)),
    "improvements": (2, lambda t, ax: plots.improvements(t, ax)),
    "components": (3, lambda t, ax: plots.components({ODD: t.stack(), "a": t[2005]}, ax=ax)),
    "residuals": (1, lambda t, ax: plots.residuals(t.stack().rename("residual").reset_index(), "age", ax)),
}


@pytest.mark.parametrize(("count", "draw"), FIGURES.values(), ids=FIGURES)
def test_figures_use_the_given_axes_and_keep_labels_as_text(both, count, draw):
    table = both.rename({"male": ODD})
    before = table.copy()
    settings = dict(plt.rcParams)
    figure, axes = plt.subplots(1, count)
    drawn = draw(table, axes)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        figure.canvas.draw()
    assert list(np.ravel(drawn)) == list(np.ravel(axes))
    assert all(ax.get_xlabel() and ax.get_ylabel() for ax in np.ravel(drawn))
    assert any(ODD in text.get_text() for text in figure.findobj(plt.Text))
    assert plt.get_fignums() == [figure.number]
    assert dict(plt.rcParams) == settings
    assert table.equals(before)


def test_too_few_axes_are_refused(both):
    with pytest.raises(ValueError, match="needs 2 axes, and ax= has 1"):
        plots.improvements(both, plt.gca())


def test_every_line_of_many_looks_different():
    assert len({tuple(style.pen(number).values()) for number in range(28)}) == 28


@pytest.mark.parametrize("highest", [0.0101, 0.014, 0.09, 0.3, 500])
def test_a_log_axis_has_ticks_at_any_range(highest):
    ax = plt.gca()
    ax.plot([0.01, highest])
    style.log_scale(ax)
    low, high = ax.get_ylim()
    assert 3 <= sum(low <= tick <= high for tick in ax.get_yticks()) <= 11


def test_importing_plots_leaves_matplotlib_out():
    code = "import sys, glmmort.plots; sys.exit('matplotlib.pyplot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
