"""The page of gathers: one HTML file, with no script and no link to anything outside it."""

import base64
import io
from collections.abc import Iterator, Sequence
from pathlib import PurePath

import numpy as np
from jaxtyping import Float
from matplotlib.ticker import MaxNLocator
from PIL import Image

from jaxtomo.autopick.shot import Shot
from jaxtomo.autopick.traces import PERIOD
from jaxtomo.report.markup import Html, join, tag

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = Html("""
body{font:15px/1.5 system-ui,sans-serif;color:#222;background:#fff;max-width:1100px;margin:auto;
padding:1em}h1,h2,li,p{overflow-wrap:anywhere}h2{font-size:1.1em;margin:1.6em 0 0}
nav a{margin-right:.8em;color:#005c91;display:inline-block}.warning,nav .warning{color:#a33000}
svg{display:block;width:100%;font-size:13px}section{break-inside:avoid}
.trace{fill:none;stroke:#333;stroke-width:7}.axis{fill:none;stroke:#222}
.model{fill:none;stroke:#0072b2;stroke-dasharray:4 3}.none{fill:#777}
.pick{stroke:#d55e00;fill:#d55e00;stroke-width:1.5}.rejected{stroke:#a4a;fill:#fff}
""")
_LEFT, _TOP, _WIDTH, _HEIGHT = 60, 42, 1020, 440
"""The place and the size of the traces within a drawing, in pixels."""
_MOST_WIGGLES = 130
"""A gather with more traces is drawn in shades of grey."""
_LEGEND = (
    "Automatic picks need a look. Each should lie where its trace first leaves the noise. Orange "
    "dots are picks, with a bar of two errors each way; point at one for its channel and time. "
    "Hollow purple dots are rejected picks, and × marks a trace with no pick. The dashed blue "
    "line joins the times of a quick inversion. The traces are low-pass filtered, scaled by "
    "their first arrivals and clipped."
)


def page_html(
    shots: Sequence[Shot], summary: str, warnings: Sequence[str], notes: Sequence[str]
) -> str:
    """Build the page, with the warnings first and then every gather with its picks."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width"),
        tag("title", "Automatic picks"),
        tag("style", _STYLE),
    )
    links = (
        tag("a", PurePath(s.gather.name).name, href=f"#shot{n}", class_="warning" * bool(s.fault))
        for n, s in enumerate(shots)
    )
    body = tag(
        "body",
        tag("h1", "Automatic picks"),
        tag("p", summary),
        tag(
            "ul",
            *(tag("li", w, class_="warning") for w in warnings),
            *(tag("li", n) for n in notes),
        ),
        tag("p", _LEGEND),
        tag("nav", *links),
        *(_section(number, shot) for number, shot in enumerate(shots)),
    )
    return "<!doctype html>\n" + tag("html", head, body, lang="en")


def _section(number: int, shot: Shot) -> Html:
    gather, count = shot.gather, np.isfinite(shot.time).sum()
    heading = f"{gather.name}: shot at {gather.source_x:.6g}, {count} of {len(gather.x)} picked"
    size = f"0 0 {_LEFT + _WIDTH + 20} {_TOP + _HEIGHT + 45}"
    return tag(
        "section",
        tag("h2", heading),
        tag("p", shot.fault, class_="warning") if shot.fault else "",
        tag("svg", *_Drawing(shot).parts(), viewBox=size, role="img", aria_label=heading),
        id=f"shot{number}",
    )


class _Drawing:
    """One gather, with distance to the right and time downwards."""

    def __init__(self, shot: Shot) -> None:
        self.shot, gather, traces = shot, shot.gather, shot.traces
        self.first = max(min(int(shot.path.min()), 2 * PERIOD) - PERIOD // 3, 0)
        self.last = min(int(shot.path.max()) + 3 * PERIOD // 2, traces.values.shape[1] - 1)
        self.times = traces.time(np.array([self.first, self.last]))
        self.places = gather.x[[0, -1]] + gather.spacing * np.array([-1, 1])
        self.x = self.across(gather.x)

    def across(self, x: np.ndarray) -> np.ndarray:
        return np.interp(x, self.places, [_LEFT, _LEFT + _WIDTH]).round(1)

    def down(self, time: np.ndarray) -> np.ndarray:
        return np.interp(time, self.times, [_TOP, _TOP + _HEIGHT]).round(1)

    def parts(self) -> Iterator[Html]:
        values = self._scaled()
        yield self._wiggles(values) if len(values) <= _MOST_WIGGLES else self._shades(values)
        yield from self._axes()
        known = np.isfinite(self.shot.predicted)
        points = np.c_[self.x[known], self.down(self.shot.predicted[known])]
        yield tag("polyline", points=" ".join(map(str, points.ravel())), class_="model")
        yield from self._picks()

    def _scaled(self) -> Float[np.ndarray, "trace sample"]:
        """Return the traces between -1 and 1, on a scale that suits their first half period."""
        values, path = self.shot.traces.values, self.shot.path.astype(int)[:, None]
        around = np.clip(path + np.arange(-PERIOD // 2, PERIOD // 3), 0, values.shape[1] - 1)
        near = np.take_along_axis(values, around, axis=1)
        level = np.median(near[:, : PERIOD // 2], axis=1, keepdims=True)
        scale = np.abs(near - level).max(axis=1, keepdims=True) + 1e-9
        return np.clip((values[:, self.first : self.last + 1] - level) / scale, -1, 1)

    def _wiggles(self, values: Float[np.ndarray, "trace sample"]) -> Html:
        """Draw the traces by steps in whole tenths of a pixel, which keeps the file small."""
        rows = np.linspace(0, values.shape[1] - 1, min(values.shape[1], _HEIGHT // 2)).round()
        reach = 0.7 * _WIDTH * self.shot.gather.spacing / np.ptp(self.places)
        x = (10 * (self.x[:, None] + reach * values[:, rows.astype(int)])).round().astype(int)
        y = (10 * (_TOP + _HEIGHT * rows / rows[-1])).round().astype(int)
        lines = (
            f"M{own[0]} {y[0]}l"
            + " ".join(map(str, np.c_[np.diff(own), np.diff(y)].ravel().tolist()))
            for own in x
        )
        return tag("path", d="".join(lines), transform="scale(.1)", class_="trace")

    def _shades(self, values: Float[np.ndarray, "trace sample"]) -> Html:
        columns = np.interp(_LEFT + np.arange(_WIDTH), self.x, np.arange(len(values))).round()
        image = Image.fromarray((170 - 85 * values[columns.astype(int)].T).astype(np.uint8))
        image.resize((_WIDTH, _HEIGHT)).save(file := io.BytesIO(), "png")
        source = "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()
        return tag("image", href=source, x=_LEFT, y=_TOP, width=_WIDTH, height=_HEIGHT)

    def _axes(self) -> Iterator[Html]:
        bottom, middle = _TOP + _HEIGHT, _LEFT + _WIDTH // 2
        lines = f"M{_LEFT} {_TOP}h{_WIDTH}v{_HEIGHT}h-{_WIDTH}z"
        for place in _ticks(self.places):
            lines += f"M{self.across(place)} {bottom}v5"
            yield _text(f"{place:.10g}", self.across(place), bottom + 19)
        for time in _ticks(1e3 * self.times):
            lines += f"M{_LEFT} {self.down(time / 1e3)}h-5"
            yield _text(f"{time:g}", _LEFT - 8, self.down(time / 1e3) + 4, text_anchor="end")
        every = -(-len(self.x) // 30)
        for x, channel in zip(
            self.x[::every], self.shot.gather.record.channel[::every], strict=True
        ):
            yield _text(str(channel), x, _TOP - 6)
        yield tag("path", d=lines, class_="axis")
        yield _text("Channel", middle, 16)
        yield _text("Distance along the line", middle, bottom + 38)
        yield _text("Time (ms)", -_TOP - _HEIGHT // 2, 16, transform="rotate(-90)")

    def _picks(self) -> Iterator[Html]:
        shot = self.shot
        channels, kind = shot.gather.record.channel, "pick rejected" if shot.fault else "pick"
        for x, channel, time, error in zip(self.x, channels, shot.time, shot.error, strict=True):
            if np.isnan(time):
                cross = join([tag("title", f"Channel {channel}: no pick"), "×"])
                yield _text(cross, x, _TOP + 14, class_="none")
                continue
            y, top, bottom = self.down(time + error * np.array([0, -2, 2]))
            yield tag(
                "g",
                tag("title", f"Channel {channel}: {1e3 * time:.2f} ± {1e3 * error:.2f} ms"),
                tag("path", d=f"M{x} {top}V{bottom}"),
                tag("circle", cx=x, cy=y, r=2.5 if len(self.x) <= _MOST_WIGGLES else 1),
                class_=kind,
            )


def _ticks(ends: Float[np.ndarray, "2"]) -> Float[np.ndarray, " tick"]:
    ticks = np.asarray(MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(*ends))
    return ticks[(ticks >= ends[0]) & (ticks <= ends[1])].round(9) + 0


def _text(text: str, x: object, y: object, **attributes: object) -> Html:
    return tag("text", text, x=x, y=y, **({"text_anchor": "middle"} | attributes))
