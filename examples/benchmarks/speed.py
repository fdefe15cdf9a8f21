"""Times glmmort beside its peers, and prints Markdown tables.

    GLMMORT_HMD_DIR=path/to/hmd python examples/benchmarks/speed.py [word ...]

Words choose the rows whose name holds one of them. A peer that is not installed is reported as absent:
pystmomo comes with the extra ``benchmarks``, and mgcv with R.
"""

import platform
import sys
import tempfile
from functools import cache
from pathlib import Path

import harness
import numpy as np
import sides
from harness import duration

HERE = Path(__file__)


def same_llf(ours, theirs):
    return abs(ours - theirs) < 0.05, f"llf differs by {abs(ours - theirs):.0e}"


def higher_llf(ours, theirs):
    return ours > theirs - 0.05, f"llf higher by {ours - theirs:.2f}"


def same_log_rates(ours, theirs):
    rms = np.sqrt(np.mean(np.subtract(ours, theirs) ** 2))
    return rms < 0.01, f"log rates differ by {rms:.0e} RMS"


def same_spread(ours, theirs):
    return abs(ours / theirs - 1) < 0.15, f"s.e. of k differs by {abs(ours / theirs - 1):.0%}"


def equal(ours, theirs):
    return ours == theirs, ""


# work, our side, peer, its package, its side, check, the least ratio wanted
RACES = [
    ("HS4, 40 x 69", "hs4", "statsmodels, same formula", "statsmodels", "hs4_statsmodels", same_llf, 80),
    ("APC, 40 x 69", "apc", "statsmodels, full rank", "statsmodels", "apc_statsmodels", same_llf, 20),
    ("Lee-Carter, 101 x 61", "lee_carter", "pystmomo", "pystmomo", "lee_carter_pystmomo", same_llf, 6),
    (
        "Renshaw-Haberman, 35 x 51",
        "renshaw_haberman",
        "pystmomo",
        "pystmomo",
        "renshaw_haberman_pystmomo",
        higher_llf,
        50,
    ),
    ("smooth NB APCI, 92 x 53", "apci", "mgcv bam(discrete=TRUE)", "mgcv", "mgcv", same_log_rates, 4),
    ("PS3 with its search, 40 x 69", "ps3", "pygam, one fit", "pygam", "ps3_pygam", same_log_rates, 2),
    (
        "bootstrap, a Lee-Carter replicate",
        "bootstrap",
        "pystmomo",
        "pystmomo",
        "bootstrap_pystmomo",
        same_spread,
        40,
    ),
    ("1,000 paths x 40 ages x 50 years", "paths", "one np.exp", "numpy", "paths_exp", equal, 1 / 3),
    ("import", "importing", "import statsmodels.api", "statsmodels", "importing_statsmodels", equal, 1),
]
REPEATS = {"bootstrap": sides.REPLICATES, "bootstrap_pystmomo": sides.PEER_REPLICATES}
# work, our side, the unit of time, its package, its side, the most units wanted
BUDGETS = [
    (
        "rotation scan: 1,224 fits",
        "rotation_table",
        "pystmomo Lee-Carter fits",
        "pystmomo",
        "lee_carter_pystmomo",
        600,
    ),
    (
        "quadratic Frontier, 19 countries",
        "frontier",
        "statsmodels HS4 fits",
        "statsmodels",
        "hs4_statsmodels",
        25,
    ),
    (
        "5,000 HS4 replicates to annuities",
        "annuity_bootstrap",
        "statsmodels HS4 fits",
        "statsmodels",
        "hs4_statsmodels",
        15,
    ),
    (
        "100,000 paths to an annuity's VaR",
        "annuity_risk",
        "statsmodels HS4 fits",
        "statsmodels",
        "hs4_statsmodels",
        None,
    ),
    (
        "Ensemble with a reference panel",
        "ensemble",
        "statsmodels HS4 fits",
        "statsmodels",
        "hs4_statsmodels",
        15,
    ),
]


@cache
def timing(side):
    if side == "mgcv":
        with tempfile.TemporaryDirectory() as folder:
            sides.dodd_cells().to_csv(path := Path(folder, "cells.csv"))
            return harness.time_r(HERE.with_name("mgcv_apci.R"), path)
    measured = harness.time_python(HERE, side)
    measured.first, measured.median = (
        seconds / REPEATS.get(side, 1) for seconds in (measured.first, measured.median)
    )
    return measured


def race(work, side, peer, package, peer_side, check, wanted):
    ours = timing(side)
    if not harness.is_installed(package):
        harness.print_row(work, f"{peer}: absent", duration(ours.median), *[""] * 6)
        return True
    theirs = timing(peer_side)
    agree, how = check(ours.answer, theirs.answer)
    ratio = theirs.median / ours.median
    harness.print_row(
        work,
        peer,
        duration(ours.median),
        duration(theirs.median),
        f"{ratio:.3g}",
        f"{wanted:.2g}" + " **missed**" * (ratio < wanted),
        f"{theirs.first / ours.first:.3g}",
        f"{ours.megabytes:.0f} / {theirs.megabytes:.0f}",
        how if agree else f"**disagree**: {how}",
    )
    return agree


def budget(work, side, unit, package, peer_side, most):
    ours = timing(side)
    units = ours.median / timing(peer_side).median if harness.is_installed(package) else None
    cost = f"{package}: absent" if units is None else f"{units:.3g} {unit}"
    limit = "" if most is None else f"{most}" + " **missed**" * (units is not None and units > most)
    harness.print_row(work, duration(ours.median), duration(ours.first), cost, limit, f"{ours.megabytes:.0f}")


def main(words):
    def chosen(rows):
        return [row for row in rows if not words or any(word.lower() in row[0].lower() for word in words)]

    print(f"{platform.platform()}, Python {platform.python_version()}\n")
    harness.print_header(
        "work", "peer", "glmmort", "peer", "ratio", "target", "first call", "peak MB", "answers"
    )
    agreed = [race(*row) for row in chosen(RACES)]
    print()
    harness.print_header("work", "median", "first call", "in a peer's time", "at most", "peak MB")
    for row in chosen(BUDGETS):
        budget(*row)
    return 0 if all(agreed) else 1


if __name__ == "__main__":
    if sys.argv[1:2] == ["--side"]:
        harness.measure(getattr(sides, sys.argv[2]))
    else:
        sys.exit(main(sys.argv[1:]))
