"""Draw docs/figures/cycle.png: one cycle of the first order, with its faults far enlarged."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from outputs.files.store import save_figure
from outputs.plots import new_figure

#: Instants and spans, in intervals.
LAUNCH_DELAY, SAMPLE_DELAY, JITTER, LATENCY, COMPUTE_TIME = 0.13, 0.16, 0.045, 0.3, 0.24
ROWS = {"clock": 4, "launcher": 3, "particle": 2, "sensors": 1, "link": 0, "navigator": -1}


def span(ax: Axes, row: str, start: float, end: float, name: str, colour: str) -> None:
    arrow = {"arrowstyle": "<->", "color": colour, "shrinkA": 0, "shrinkB": 0, "linewidth": 1.5}
    ax.annotate("", (start, ROWS[row] - 0.16), (end, ROWS[row] - 0.16), arrowprops=arrow)
    ax.text((start + end) / 2, ROWS[row] - 0.26, name, color=colour, ha="center", va="top")


def event(ax: Axes, row: str, time: float, name: str) -> None:
    ax.plot(time, ROWS[row], "ko", zorder=3)
    ax.text(time + 0.02, ROWS[row] + 0.08, name)


def trigger(ax: Axes, row: str, tick: float, delay: float, name: str) -> float:
    """Draw an event that is late by a delay and one draw of its jitter. Return its instant."""
    mean, spread = tick + delay, np.linspace(-3, 3, 61)
    bell = ROWS[row] + 0.45 * np.exp(-(spread**2) / 2)
    ax.fill_between(mean + JITTER * spread, ROWS[row], bell, color="C1", alpha=0.35, linewidth=0)
    ax.text(mean, ROWS[row] + 0.5, "jitter", color="C1", ha="center")
    span(ax, row, tick, mean, "delay", "C3")
    event(ax, row, mean + 1.6 * JITTER, name)
    return mean + 1.6 * JITTER


def draw(ax: Axes) -> None:
    for row in ROWS.values():
        ax.axhline(row, color="0.85", linewidth=1, zorder=0)
    for tick, name in enumerate(["tick k − 1", "tick k"]):
        ax.axvline(tick, color="0.5", linestyle=":")
        event(ax, "clock", tick, name)
    span(ax, "clock", 0, 1, "interval T", "0.25")
    launch = trigger(ax, "launcher", 0, LAUNCH_DELAY, "launch")
    sample = trigger(ax, "sensors", 1, SAMPLE_DELAY, "sample")
    flown = np.linspace(0, 1, 50)
    ax.plot(launch + (sample - launch) * flown, ROWS["particle"] + 2 * flown * (1 - flown), "C0")
    ax.text((launch + sample) / 2, ROWS["particle"] + 0.1, "free fall", color="C0", ha="center")
    span(ax, "link", sample, delivery := sample + LATENCY, "latency", "C2")
    event(ax, "link", delivery, "delivery")
    span(ax, "navigator", delivery, published := delivery + COMPUTE_TIME, "compute time", "C2")
    event(ax, "navigator", published, "solution\nfor tick k")
    ax.set_yticks(list(ROWS.values()), list(ROWS))
    ax.set(xlim=(-0.06, 2.02), ylim=(-1.7, 4.5), xticks=[], xlabel="true time →")
    ax.tick_params(left=False)
    ax.set_frame_on(False)


if __name__ == "__main__":
    draw((figure := new_figure(9, 4.6)).subplots())
    save_figure(figure, Path(__file__).parents[1] / "docs" / "figures" / "cycle.png")
