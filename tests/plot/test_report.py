import html
import json
import os
import re
import shutil
import subprocess
import threading
from dataclasses import replace
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

import jaxtomo as jt
from jaxtomo.report.picks import REASONS
from tests.appraisal import linear

NAME = "<img src=name onerror=document.title=1>&amp;\"'.sgt"
PHASE, NOTE = "</td><script src=phase></script>", "<link rel=stylesheet href=note>"
BLUNDERS = [7, 50, 99]

# Each frame says what it shows, and what it asked for, even in vain.
HARNESS = """<!doctype html><link rel=icon href=data:,><pre></pre>
<iframe src=report.html></iframe><iframe src=unguarded.html></iframe>
<iframe src=control.html></iframe>
<script>onload = () => document.querySelector("pre").textContent = JSON.stringify(
  Array.from({length}, (_, n) => frames[n]).map(({document, performance}) => ({
    title: document.title,
    heading: document.querySelector("h1").textContent,
    text: document.body.innerText,
    widths: [...document.images].map(image => image.naturalWidth),
    charts: [...document.querySelectorAll("svg")].map(chart => chart.getBBox().height),
    requests: performance.getEntriesByType("resource").map(entry => entry.name),
})))</script>"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    result, _ = linear.solved(norm="robust", outliers=BLUNDERS)
    result.status[[3, 4, 5]] = jt.Status.REJECTED, jt.Status.UNREACHED, jt.Status.UNREACHED
    picks = result.picks.changed(phase=np.resize(["1.2", PHASE], len(result.picks)))
    settings = replace(result.settings, phases={PHASE: "2.1"})
    result = replace(result, picks=picks, notes=(NOTE,), settings=settings)
    folder = tmp_path_factory.mktemp("report")
    result.save(folder, title=NAME, command=f"jaxtomo invert {NAME} \udcff")
    return result, folder, (folder / "report.html").read_text(encoding="utf-8")


def rows(page, key):
    body = re.search(f'<table id="{key}".*?<tbody>(.*?)</tbody>', page)[1]
    return [
        [html.unescape(cell) for cell in re.findall("<td>(.*?)</td>", row)]
        for row in body.split("</tr>")[:-1]
    ]


def test_every_part_is_there(saved):
    assert re.findall("<h2>(.*?)</h2>", saved[2]) == [
        *("Section", "Interfaces", "Rays", "Coverage", "Uncertainty", "Fit", "Convergence"),
        *("Set aside", "Down-weighted picks", "Settings"),
    ]


def test_the_fit_is_told_by_phase_and_by_shot(saved):
    result, _, page = saved
    squares = (result.residual / result.picks.error) ** 2
    assert [row[:4] for row in rows(page, "phases")] == [
        ["1.2", "65", "64", f"{np.nanmean(squares[::2]):.2f}"],
        [PHASE, "65", "63", f"{np.nanmean(squares[1::2]):.2f}"],
    ]
    by_shot = np.nanmean(squares.reshape(10, 13), axis=1)
    assert [row[3] for row in rows(page, "shots")] == [f"{chi2:.2f}" for chi2 in by_shot]


def test_picks_that_count_for_little_or_nothing_are_listed(saved):
    result, folder, page = saved
    assert [row[:2] for row in rows(page, "reasons")] == [["unreached", "2"], ["rejected", "1"]]
    assert [row[0] for row in rows(page, "set-aside-picks")] == ["4", "5", "6"]
    listed = [int(row[0]) - 1 for row in rows(page, "down-weighted")]
    assert sorted(listed[:3]) == BLUNDERS and len(listed) < 6
    weight = jt.read_picks(folder / "residuals.csv").extra["robust_weight"]
    assert float(weight[7]) == pytest.approx((3 * 1.5e-3 / result.residual[7]) ** 2)
    assert set(REASONS) == set(jt.Status) - {jt.Status.OK}


def test_the_config_in_the_page_reads_back(saved, tmp_path):
    result, folder, page = saved
    config = html.unescape(re.search('<pre id="config">(.*?)</pre>', page, re.DOTALL)[1])
    (tmp_path / "copied.toml").write_text(config)
    for path in (tmp_path / "copied.toml", folder / "settings-used.toml"):
        assert jt.read_settings(path) == result.settings


def test_a_browser_loads_it_with_no_request_and_shows_markup_as_text(saved, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if browser is None:
        pytest.skip("there is no chromium on the PATH")
    # The page must be harmless even without its policy, and the control shows that harm is seen.
    unguarded, count = re.subn("<meta http-equiv[^>]*>", "", saved[2])
    control = unguarded.replace(f"<h1>{html.escape(NAME)}", f"<h1>{NAME}")
    pages = {"index": HARNESS, "report": saved[2], "unguarded": unguarded, "control": control}
    for name, page in pages.items():
        (tmp_path / f"{name}.html").write_text(page, encoding="utf-8")
    asked = []

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            asked.append(self.path)

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        flags = [
            *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
            *("--disable-background-networking", "--disable-component-update", "--no-proxy-server"),
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            f"--user-data-dir={tmp_path / 'profile'}",
            *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
        ]
        address = f"http://127.0.0.1:{server.server_port}/index.html"
        try:
            run = subprocess.run(
                [browser, *flags, "--dump-dom", address],
                capture_output=True,
                timeout=180,
                check=True,
            )
        finally:
            server.shutdown()
    *reports, harmed = json.loads(
        html.unescape(re.search("<pre>(.*?)</pre>", run.stdout.decode())[1])
    )

    assert count == 1 and harmed["title"] == "1" and len(harmed["requests"]) == 1
    assert sorted(asked) == sorted([*(f"/{name}.html" for name in pages), "/name"])
    assert len(reports) == 2
    for seen in reports:
        assert seen["requests"] == []
        assert seen["title"] == seen["heading"] == NAME
        assert PHASE in seen["text"] and NOTE in seen["text"]
        assert len(seen["widths"]) == 6 and min(seen["widths"]) > 700
        assert len(seen["charts"]) == 3 and min(seen["charts"]) > 100
