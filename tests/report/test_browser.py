"""The report as Chromium lays it out. These tests are skipped where there is none."""

import html
import json
import os
import re
import shutil
import subprocess

import pandas as pd
import pytest

import glmmort as gm

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
WIDTHS = (390, 1280)
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
# The report may run no script, so it is measured from a page that holds it in a frame of each width.
MEASURE = """
window.onload = () => {
  const found = [...document.querySelectorAll("iframe")].map(frame => {
    const all = selector => [...frame.contentDocument.querySelectorAll(selector)];
    all("details").forEach(each => each.open = true);
    const spills = each => each.scrollWidth > each.clientWidth + 1;
    return {
      cut_off: all("html, .scroll, td, dl").filter(spills).map(each => each.textContent.slice(0, 60)),
      image_widths: all("img").map(each => each.naturalWidth),
      least_type: Math.min(...all("td").map(each => parseFloat(getComputedStyle(each).fontSize))),
      answer_ends: all(".lead")[0].getBoundingClientRect().bottom,
    };
  });
  document.body.innerHTML = "<pre></pre>";
  document.body.firstChild.textContent = JSON.stringify(found);
};
"""

pytestmark = pytest.mark.skipif(BROWSER is None, reason="needs Chromium on the PATH")


def measured(report, folder):
    source = html.escape(report.read_text("utf-8"))
    frames = "".join(f'<iframe width="{width}" height="800" srcdoc="{source}"></iframe>' for width in WIDTHS)
    holder = folder / "holder.html"
    holder.write_text(f'<!DOCTYPE html><meta charset="utf-8"><script>{MEASURE}</script>{frames}', "utf-8")
    command = [BROWSER, *FLAGS, "--hide-scrollbars", f"--user-data-dir={folder / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")  # Chromium does not start as root without it
    run = subprocess.run(
        [*command, "--dump-dom", holder.as_uri()], capture_output=True, timeout=120, check=True
    )
    return json.loads(html.unescape(re.search("<body><pre>(.*)</pre>", run.stdout.decode())[1]))


def test_nothing_is_cut_off_on_a_phone_or_a_desk(men, tmp_path):
    """Long labels, totals in billions, a table of coefficients and one of correlations."""
    men = men.query("year >= 2005")
    names = ["England and Wales, civilians", "Pensioners_of_the_largest_scheme_by_amounts", "B"]
    data = pd.concat(
        men.assign(population=name, deaths=men.deaths * 1000, exposure=men.exposure * (1000 + 50 * number))
        for number, name in enumerate(names)
    )
    formula = "deaths ~ 0 + hermite(age, 'HS2'):C(year) + C(population)"
    gm.glm(formula, data).fit().report(tmp_path / "report.html", steps=5)
    for width, found in zip(WIDTHS, measured(tmp_path / "report.html", tmp_path), strict=True):
        assert found["cut_off"] == [], width
        assert found["image_widths"]
        assert min(found["image_widths"]) > 500
        assert found["least_type"] > 9.5
        assert found["answer_ends"] < 500
