"""The results as Markdown tables and as a chart."""

import math
import os
import platform
import subprocess
from dataclasses import dataclass
from pathlib import Path

from servers import Result


@dataclass(frozen=True)
class Race:
    """fatcache and a peer under the same load."""

    name: str
    peer: str
    ours: Result
    theirs: Result

    @property
    def ratio(self) -> float:
        return self.ours.rate / self.theirs.rate


@dataclass(frozen=True)
class Figure:
    """Two figures, which the name lists."""

    name: str
    first: float
    second: float

    @property
    def ratio(self) -> float:
        return self.first / self.second if self.second else math.inf


@dataclass(frozen=True)
class Sweep(Figure):
    """One point of a plot of hits in time against the offered load, and the whole plot."""

    cap: float
    offered: list[float]
    lines: dict[str, list[float]]


Row = Race | Figure


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2f}"


def line(row: Row) -> str:
    if isinstance(row, Figure):
        cells = [number(row.first), number(row.second), f"{row.ratio:#.3g}"]
    else:
        cells = [row.peer, f"**{row.ratio:.2f}**"]
        for result in (row.ours, row.theirs):
            cells += [number(result.rate / 1000), " / ".join(map(number, result.latency_us))]
    return f"| {row.name} | {' | '.join(cells)} |"


def machine() -> str:
    cpu = Path("/proc/cpuinfo").read_text().partition("model name")[2].split("\n")[0].strip("\t: ")
    peer = subprocess.run(["memcached", "-V"], capture_output=True, text=True).stdout.strip()
    kernel = platform.release().partition("-")[0]
    return f"{cpu or platform.machine()}, {os.cpu_count()} cores, Linux {kernel}, {peer}."


def tables(rows: list[Row]) -> str:
    latency = "p50 / p99 / p99.9, us"
    parts = [machine()]
    for kind, heads in (
        (Race, ["load", "peer", "ratio", "k keys/s", latency, "peer's k/s", f"peer's {latency}"]),
        (Figure, ["figure: first, second", "first", "second", "ratio"]),
    ):
        lines = [line(row) for row in rows if isinstance(row, kind)]
        if lines:
            header = [f"| {' | '.join(heads)} |", "|" + " --- |" * len(heads)]
            parts.append("\n".join(header + lines))
    return "\n\n".join(parts) + "\n"


def text(x: float, y: float, anchor: str, words: str) -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}">{words}</text>'


def svg(height: int, shapes: list[str]) -> str:
    head = f'<svg xmlns="http://www.w3.org/2000/svg" width="800" height="{height}"'
    paper = '<rect width="100%" height="100%" fill="white"/>'
    font = 'font-family="sans-serif" font-size="13"'
    return "\n".join([f"{head} {font}>", paper, *shapes, "</svg>\n"])


def chart(rows: list[Row]) -> str:
    races = [row for row in rows if isinstance(row, Race)]
    left, top, step, span = 370, 46, 24, 380
    most = math.ceil(max((race.ratio for race in races), default=1))
    height = top + step * len(races) + 26

    def x_of(ratio: float) -> float:
        return round(left + span * ratio / most, 1)

    shapes = [
        text(400, 22, "middle", "fatcache's rate as a multiple of the peer's, on the same core"),
    ]
    for place, race in enumerate(races):
        y = top + step * place
        colour = "#2f6fb0" if race.ratio >= 1 else "#c47a1d"
        width = round(x_of(race.ratio) - left, 1)
        shapes += [
            text(left - 8, y + 13, "end", f"{race.name.partition(';')[0]} ({race.peer})"),
            f'<rect x="{left}" y="{y}" width="{width}" height="17" fill="{colour}"/>',
            text(max(x_of(race.ratio), x_of(1)) + 5, y + 13, "start", f"{race.ratio:.2f}"),
        ]
    shapes += [
        f'<path d="M{x_of(1)} {top - 6}V{height - 24}" stroke="black" stroke-dasharray="3"/>',
        text(x_of(1), height - 9, "middle", "the peer"),
    ]
    return svg(height, shapes)


def plot(sweep: Sweep) -> str:
    left, right, top, bottom = 70, 700, 46, 300

    def x_of(offered: float) -> float:
        return round(left + (right - left) * offered / sweep.offered[-1], 1)

    def y_of(hits: float) -> float:
        return round(bottom - (bottom - top) * hits / (1.1 * sweep.cap), 1)

    shapes = [
        text(400, 22, "middle", "hits a second that are answered in time, on a capped disk"),
        f'<path d="M{left} {top}V{bottom}H{right}" stroke="black" fill="none"/>',
        f'<path d="M{left} {y_of(sweep.cap)}H{right}" stroke="black" stroke-dasharray="3"/>',
        text(left + 8, y_of(sweep.cap) - 6, "start", "the disk's cap"),
        text(400, bottom + 40, "middle", "gets offered a second"),
        *(text(x_of(x), bottom + 18, "middle", f"{x:,.0f}") for x in sweep.offered),
        *(text(left - 8, y_of(y) + 4, "end", f"{y:,.0f}") for y in (0, sweep.cap / 2, sweep.cap)),
    ]
    for (name, hits), colour in zip(sweep.lines.items(), ("#2f6fb0", "#c47a1d")):
        points = [(x_of(x), y_of(y)) for x, y in zip(sweep.offered, hits)]
        path = " ".join(f"{x},{y}" for x, y in points)
        shapes += [
            f'<polyline points="{path}" stroke="{colour}" stroke-width="2" fill="none"/>',
            *(f'<circle cx="{x}" cy="{y}" r="4" fill="{colour}"/>' for x, y in points),
            text(right + 10, points[-1][1] + 4, "start", name),
        ]
    return svg(bottom + 52, shapes)


def draw(rows: list[Row], folder: Path) -> None:
    (folder / "benchmarks.svg").write_text(chart(rows))
    for row in rows:
        if isinstance(row, Sweep):
            (folder / "overload.svg").write_text(plot(row))


def publish(rows: list[Row], page: Path) -> None:
    """Replaces the figures between the page's markers, and the charts beside it."""
    begin, end = "<!-- figures -->\n", "<!-- end of figures -->\n"
    old = page.read_text()
    page.write_text(old.partition(begin)[0] + begin + tables(rows) + end + old.partition(end)[2])
    draw(rows, page.parent)
