"""The report holds the result, keeps users' names as text, and works in a real browser."""

import base64
import html
import json
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import fusedlogit as fl
from fusedlogit._cli import main

MARKUP, MATH, FORMULA = "<script>alert(1)</script>", r"$\frac{a$ & 基因", "=SUM(A1:A9)"
LONG = "a_name_with_no_place_to_break_" * 8
CLASSES = ["<b>no</b>", "=yes $1 $2"]

# The report may run no script, so a page around it does the measuring.
PROBE = """<iframe src="report.html" width="%d" height="800" onload="
  const page = this.contentDocument, root = page.documentElement;
  document.body.textContent = JSON.stringify({
    images: [...page.images].map(image => image.naturalWidth),
    injected: page.querySelectorAll('script, b').length,
    overflow: root.scrollWidth - root.clientWidth,
    text: page.body.innerText,
  })"></iframe>"""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("report"), np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(60, 8)), columns=[MARKUP, MATH, FORMULA, LONG, *"abcd"])
    table["<b>y"] = np.take(CLASSES, table.iloc[:, :4].sum(axis=1) + rng.normal(size=60) > 0)
    table.insert(0, "number", range(60))
    table.drop(columns="d").to_csv(folder / "data.csv", index=False)
    flags = ["--response", "<b>y", "--l1", "0.1,0.03,0.01", "--folds", "3", "--out", str(folder)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FUSEDLOGIT_CACHE", "off")
        assert main(["cv", str(folder / "data.csv"), *flags]) == 0
    return folder


def test_the_page_is_complete_and_self_contained(results):
    page = (results / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and "<b>" not in page
    text = html.unescape(page)
    for expected in (MARKUP, MATH, "optimistic", "counts the rows", "--l1 0.1,0.03,0.01"):
        assert expected in text
    assert f"{len(fl.load(results / 'model.npz').selected)} of 7" in text
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert len(sources) == 5  # the CV curve, ROC, calibration, the coefficients and their path
    assert all(source.startswith("data:image/svg+xml;base64,") for source in sources)
    plots = [ElementTree.fromstring(base64.b64decode(s.partition(",")[2])) for s in sources]
    labels = {label.strip() for label in plots[3].itertext()}
    assert {MARKUP, MATH, FORMULA} <= labels


def test_coefficients_are_safe_in_a_spreadsheet(results):
    names = pd.read_csv(results / "coefficients.csv")["feature"].tolist()
    assert names[1:5] == [MARKUP, MATH, "'" + FORMULA, LONG]


@pytest.mark.parametrize("width", [420, 1200])
def test_in_a_browser(results, tmp_path, width):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("chromium is not on PATH")
    (probe := results / "probe.html").write_text(PROBE % width)
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync allow-file-access-from-files dump-dom"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " no-sandbox"  # Chromium refuses to start as root otherwise
    command = [browser, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}"]
    dom = subprocess.run(
        [*command, probe.as_uri()], capture_output=True, encoding="utf-8", timeout=180, check=True
    ).stdout
    seen = json.loads(html.unescape(dom.partition("<body>")[2].partition("</body>")[0]))
    assert len(seen["images"]) == 5 and min(seen["images"]) > 300
    assert seen["injected"] == 0
    assert seen["overflow"] == 0
    assert all(name in seen["text"] for name in (MARKUP, MATH, *CLASSES, "A model of <b>y"))
