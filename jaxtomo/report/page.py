"""report.html: one file, with no script and no link to anything outside it."""

import base64
from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import Any

import numpy as np

from jaxtomo.core.units import stated_unit
from jaxtomo.drawing.frame import palette
from jaxtomo.drawing.units import Units, time_unit
from jaxtomo.inverse.result import BaseResult
from jaxtomo.io.config_writer import format_settings
from jaxtomo.io.models.variables import Table
from jaxtomo.io.models.velocity_grid import constrained_points
from jaxtomo.report.charts import Series, chart
from jaxtomo.report.markup import Html, folded, join, table, tag
from jaxtomo.report.picks import PickTables
from jaxtomo.report.summary import describe_choice, describe_ratios

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = Html("""
body{font:15px/1.5 system-ui,sans-serif;color:#222;background:#fff;max-width:960px;
margin:0 auto;padding:1em 1.2em 4em}
h1{font-size:1.7em;margin:.6em 0 0;overflow-wrap:anywhere}
h2{font-size:1.25em;margin-top:2em;border-bottom:1px solid #ddd}h3{font-size:1em;margin-bottom:.4em}
nav a{margin-right:1em;color:#005c91;display:inline-block}
img,svg{display:block;max-width:100%;max-height:125vh;margin:.5em auto}svg{font-size:13px}
dl{display:flex;flex-wrap:wrap;gap:.6em}dl div{background:#f3f5f7;padding:.5em 1em;flex:auto}
dt,.quiet{color:#555;font-size:.9em}dd{margin:0;font-size:1.25em}
.scrolls{overflow:auto;max-height:30em}table{border-collapse:collapse;font-size:.9em}
th,td{padding:.2em .9em;text-align:right;border-bottom:1px solid #e8e8e8}
th{position:sticky;top:0;background:#f3f5f7}td{font-variant-numeric:tabular-nums}
th:first-child,td:first-child,.words th,.words td{text-align:left}
pre{background:#f3f5f7;padding:.8em 1em;white-space:pre-wrap;overflow-wrap:anywhere}
summary{cursor:pointer;color:#005c91;margin:.4em 0}li{overflow-wrap:anywhere}
#warnings{background:#fff4e0;border-left:4px solid #d55e00;padding:.1em 1em}
@media print{nav{display:none}.scrolls,img{max-height:none}h2,h3{break-after:avoid}}
""")
_CAPTIONS = {
    "coverage": "Where it is grey, no ray passes, and the model is only its start and its prior.",
    "interfaces": "A dashed line is not sampled. The numbers are in interfaces.csv.",
    "vp_vs": "Grey is not sampled. In soil, a ratio above about 3 suggests that it is saturated.",
    "anisotropy": "The section shows the horizontal velocity. The vertical one is that over this.",
    "log": "The ground is taken to change only with depth. A dashed line is not sampled.",
    "runner_up": "The second structure of the table, in the colours of the section.",
    "resolution": "At 1 the picks alone fix a node. A lower value is shared with its neighbours.",
    "point_spread": "What a spike at the ring becomes: the model is the ground seen through this.",
    "l_curve": "Left of the corner, more roughness buys hardly any fit.",
}
_ON_REQUEST = ("resolution", "point_spread", "checkerboard", "ensemble", "l_curve")


def report_html(
    result: BaseResult, summary: Mapping[str, Any], grid: Table, images: Mapping[str, bytes]
) -> str:
    """Build the page from summary.json, the variables of the netCDF files and the figures' PNGs."""
    units = Units.of_velocity(grid["velocity"].data, stated_unit(result.picks))
    tables = PickTables(result, units)

    def picture(name: str) -> list[Html]:
        if name not in images:
            return []
        source = "data:image/png;base64," + base64.b64encode(images[name]).decode()
        caption = _caption(name, grid, units)
        return [tag("img", src=source, alt=_heading(name)), tag("p", caption, class_="quiet")]

    last = ("coverage", "uncertainty", *_ON_REQUEST)
    pictures = [*(name for name in images if name not in (*last, "fit")), *last]
    robust = result.settings.norm == "robust"
    sections = {_heading(name): picture(name) for name in pictures} | {
        "Fit": [*picture("fit"), *tables.fit()],
        "Convergence": list(_convergence(result)),
        "Bad shots": list(tables.bad_shots()),
        "Set aside": list(tables.set_aside()),
        "Down-weighted picks" if robust else "Largest residuals": list(tables.outliers()),
        "Settings": list(_settings(result, summary, units)),
    }
    if result.structures:
        sections["Runner-up"] = [_structures(result), *picture("runner_up")]
    if "boreholes" in summary:
        rows = ([f"{h['x']:.6g}", str(h["rows"]), f"{h['chi2']:.2f}"] for h in summary["boreholes"])
        headings = [f"x ({units.length})", "Rows fitted", "χ²"]
        sections["Boreholes"] = [table(headings, rows, id="boreholes"), *picture("boreholes")]
    sections = {heading: content for heading, content in sections.items() if content}
    anchors = {
        heading: "on-" + heading.lower().replace(" ", "-").replace("/", "-") for heading in sections
    }
    notes = [note for note in summary["notes"] if note not in summary.get("warnings", ())]
    title = summary.get("title") or "Traveltime tomography"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("link", rel="icon", href="data:,"),  # Without this, a browser requests an icon.
        tag("title", title),
        tag("style", _STYLE),
    )
    body = tag(
        "body",
        tag("h1", title),
        tag("p", f"jaxtomo {summary['version']}, {summary['method']} method", class_="quiet"),
        *_warnings(summary),
        _key_numbers(result, grid),
        *([tag("p", describe_choice(result.structures), id="choice")] if result.structures else []),
        *(tag("p", text) for text in (describe_ratios(grid), summary.get("change")) if text),
        tag("ul", *(tag("li", note) for note in notes), id="notes"),
        tag("nav", *(tag("a", name, href=f"#{anchor}") for name, anchor in anchors.items())),
        *(
            join([tag("section", tag("h2", name), *content, id=anchors[name]), "\n"])
            for name, content in sections.items()
        ),
    )
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"


def typical_uncertainty(grid: Table, name: str = "velocity_std") -> float | None:
    """Return the median relative standard deviation of velocity, where it is sampled and free."""
    if name not in grid:
        return None
    share = (grid[name].data / grid["velocity"].data)[constrained_points(grid)]
    return float(np.median(share[share > 1e-8])) if np.any(share > 1e-8) else None


def _heading(name: str) -> str:
    own = {"l_curve": "L-curve", "runner_up": "Runner-up", "vp_vs": "Vp/Vs"}
    own["velocity_s"] = "S velocity"
    return own.get(name, name.replace("_", " ").capitalize())


def _warnings(summary: Mapping[str, Any]) -> Iterator[Html]:
    if warnings := summary.get("warnings"):
        yield tag("div", *(tag("p", tag("b", "Warning: "), one) for one in warnings), id="warnings")


def _structures(result: BaseResult) -> Html:
    rows = (
        [one.name, f"{one.probability:.2f}", f"{one.log_evidence:.1f}", f"{one.chi2:.2f}"]
        for one in result.structures
    )
    return table(["Structure", "Probability", "Log evidence", "χ²"], rows, id="structures")


def _key_numbers(result: BaseResult, grid: Table) -> Html:
    size, unit = time_unit(result.rms * 10)
    figures = {
        "Picks modelled": f"{result.picks_modelled:,} of {len(result.picks):,}",
        "χ²": f"{result.chi2:.2f}",
        "rms residual": f"{result.rms / size:.3g} {unit}",
        "Steps": str(result.iterations),
    }
    if typical := typical_uncertainty(grid):
        figures["Median uncertainty of velocity"] = f"{100 * typical:.2g} %"
    return tag("dl", *(tag("div", tag("dt", a), tag("dd", b)) for a, b in figures.items()))


def _caption(name: str, grid: Table, units: Units) -> str:
    if name == "uncertainty" and "velocity_std" in grid:
        _, _, note = grid["velocity_std"].text.partition(": ")
        return (
            "One standard deviation at a point, given the prior and the noise level below, with "
            "rays as they are in this model. It includes the doubt in each interface's depth, in "
            "the choice of structure, and about ground that is not sampled. Averages over a region "
            "are known better. A wrong phase or position is not counted. Grey is fixed."
            + (f" It is {note}." if note else "")
        )
    if name == "checkerboard" and "checkerboard_size" in grid:
        size = " × ".join(f"{side:g}" for side in grid["checkerboard_size"].data)
        return (
            f"Checkers of {size} {units.length}. Where rays pass, what is found has a correlation "
            f"of {grid['checkerboard_correlation'].data:.2f} with what was put in."
        )
    if name == "ensemble" and "ensemble_chi2" in grid:
        chi2, kept = grid["ensemble_chi2"].data, grid["ensemble_kept"].data
        spread = 100 * (typical_uncertainty(grid, "ensemble_velocity_std") or 0)
        return (
            f"Inversions from random starts, with fresh noise. Their χ² is {chi2[kept].min():.2f} "
            f"to {chi2[kept].max():.2f}, and their median spread is {spread:.2g} %."
            + ("" if kept.all() else f" Left out for a far worse fit: {np.sum(~kept)}.")
        )
    return _CAPTIONS.get(name, "")


def _convergence(result: BaseResult) -> Iterator[Html]:
    series, done = [], 0
    stages = groupby(result.history, lambda fit: fit.stage)
    for (stage, group), colour in zip(stages, palette(), strict=False):
        fits = list(group)
        steps, chi2 = np.array([(done + fit.number, fit.chi2) for fit in fits]).T
        tooltips = [f"Stage {stage}, step {fit.number}: χ² {fit.chi2:.3f}" for fit in fits]
        series.append(Series(steps, chi2, tooltips, colour, joined=True))
        done += fits[-1].number
    yield chart(series, "Step, with a colour for each stage", "χ² by step")
    size, unit = time_unit(result.history[-1].rms * 10)
    rows = (
        [f"{f.stage}", f"{f.number}", f"{f.chi2:.3f}", f"{f.rms / size:.3f}", f"{f.modelled:,}"]
        for f in result.history
    )
    yield folded("All steps", table(["Stage", "Step", "χ²", f"rms ({unit})", "Modelled"], rows))


def _settings(result: BaseResult, summary: Mapping[str, Any], units: Units) -> Iterator[Html]:
    prior = result.priors[-1]
    yield tag("p", f"The true errors were taken to be {prior.noise:.3g} times the stated ones.")
    if prior.deviation:
        yield tag("h3", "The prior of the last stage")
        rows = (
            [name, f"{deviation:.3g}", " × ".join(f"{r:.3g}" for r in prior.ranges.get(name, ()))]
            for name, deviation in prior.deviation.items()
        )
        quantity = "Standard deviation" if prior.ranges else "Value"
        yield table(["Of", quantity, f"Ranges ({units.length})"], rows, id="prior")
    if prior.ranges:
        text = "Deviations are of log velocity, of depth in its unit, and of statics in seconds."
        yield tag("p", text, class_="quiet")
    if summary.get("command"):
        yield tag("h3", "Command")
        yield tag("pre", summary["command"], id="command")
    yield tag("h3", "Config")
    yield tag(
        "p",
        "With the same picks, start and method, this config gives the same model. What it leaves "
        "open is chosen from the picks again. It is saved as settings-used.toml.",
    )
    yield tag("pre", format_settings(result.settings), id="config")
