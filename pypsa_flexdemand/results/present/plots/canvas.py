"""What the pictures share: colours, the time axis, legends, and names shown as they are."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from ....errors import InputError, suggestion

if TYPE_CHECKING:
    from ...result import Result
# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, PINK = "#0072B2", "#E69F00", "#009E73", "#CC79A7"
SKY, RED, YELLOW = "#56B4E9", "#D55E00", "#F0E442"
INK, GREY, PALE = "#1A1A1A", "#999999", "#E8E8E8"
COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW, GREY)

_WIDTH, _HEIGHT = 9.0, 3.6  # inches
_LONGEST_NAME, _MOST_TICKS = 40, 8

NewFigure = Callable[..., Figure]


class Canvas:
    """Axes with a legend in the making. Time runs in hours from the start of the first snapshot."""

    def __init__(self, result: Result, ax: Axes | None, new_figure: NewFigure) -> None:
        self.result = result
        self.height = _HEIGHT  # of a new figure; a picture with many rows sets it before drawing
        self.is_blank = False
        self._given, self._new_figure = ax, new_figure
        self._legend: list[tuple[Artist, str]] = []
        hours = result.weightings["hours"].to_numpy()
        self.edges = np.concatenate([[0], np.cumsum(hours if (hours > 0).all() else np.ones_like(hours))])

    @cached_property
    def ax(self) -> Axes:
        if self._given is not None:
            return self._given
        return self._new_figure(figsize=(_WIDTH, self.height), layout="constrained").add_subplot()

    def key(self, artist: Artist, label: object) -> None:
        """Give the artist a line in the legend."""
        if label is not None:
            self._legend.append((artist, literal(label)))
            artist.set_label(literal(label))

    def line(self, values: Any, label: object = None, **style: Any) -> None:
        style = {"color": INK, "linewidth": 1.6, "zorder": 3, **style}
        self.key(self.ax.stairs(np.asarray(values, float), self.edges, baseline=None, **style), label)

    def band(self, low: Any, high: Any, label: object = None, **style: Any) -> None:
        low, high = np.broadcast_arrays(np.asarray(low, float), np.asarray(high, float))
        patch = self.ax.stairs(high, self.edges, baseline=low, fill=True, linewidth=0, **style)
        patch.sticky_edges.y[:] = [0]  # not the band's own lowest value, which would touch the frame
        self.key(patch, label)

    def scenario_title(self, scenario: str) -> str:
        return f"{scenario} ({100 * self.result.probabilities[scenario]:.3g}%)"

    def label_time(self) -> None:
        snapshots = self.result.weightings.index
        steps = (1, 2, 3, 4, 6, 12, 24, 48, 96, 168, int(np.ceil(len(snapshots) / _MOST_TICKS)))
        step = next(step for step in steps if len(snapshots) <= step * _MOST_TICKS)
        shown, at = snapshots[::step], self.edges[:-1:step]
        if isinstance(shown, pd.DatetimeIndex):
            self.ax.set_xticks(at, _clock_labels(shown))
        else:
            labels = [literal(snapshot) for snapshot in shown]
            slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if max(map(len, labels)) > 8 else {}
            self.ax.set_xticks(at, labels, **slant)
            self.ax.set_xlabel("Snapshot")
        self.ax.set_xlim(self.edges[0], self.edges[-1])

    def label_rows(self, at: Sequence[float] | np.ndarray, names: Iterable[object]) -> None:
        """Name rows in the largest type that keeps them apart."""
        points = self.ax.get_window_extent().height * 72 / self.ax.figure.dpi
        self.ax.set_yticks(at, [literal(name) for name in names], fontsize=min(9, 0.9 * points / len(at)))
        self.ax.tick_params(axis="y", length=0)

    def label_values(self, unit: str) -> None:
        self.ax.set_ylabel(unit)
        self.ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(value, 6) + 0.0:,.10g}"))
        self.ax.grid(axis="y", color=PALE)
        self.ax.set_axisbelow(True)

    def finish(self, title: str) -> Axes:
        self._entitle(title)
        self.ax.spines[["top", "right"]].set_visible(False)
        if self._legend:
            artists, labels = zip(*self._legend, strict=True)
            blanks = [" "] * len(labels)  # older versions of matplotlib drop a label that begins with "_"
            legend = self.ax.legend(
                artists, blanks, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9
            )
            for text, label in zip(legend.get_texts(), labels, strict=True):
                text.set_text(label)
        return self.ax

    def blank(self, title: str, reason: str) -> Axes:
        """Say why there is nothing to show."""
        self.is_blank, self.height = True, 1.2
        self._entitle(title)
        self.ax.text(0.5, 0.5, reason, ha="center", va="center", transform=self.ax.transAxes)
        self.ax.set_axis_off()
        return self.ax

    def _entitle(self, title: str) -> None:
        self.ax.set_title(literal(title, 100), loc="left", fontsize=11, fontweight="bold")


def _clock_labels(times: pd.DatetimeIndex) -> list[str]:
    """The time of day, with the date wherever it changes."""
    if len(times) > 1 and (times == times.normalize()).all():
        return [f"{time.day} {time:%b}" for time in times]
    is_new_day = ~times.normalize().duplicated()
    return [f"{t:%H:%M}" + f"\n{t.day} {t:%b}" * int(new) for t, new in zip(times, is_new_day, strict=True)]


def literal(name: object, longest: int = _LONGEST_NAME) -> str:
    """Text that matplotlib shows as it is. A long one keeps its two ends, where names tend to differ."""
    text = "".join(c if c.isprintable() else " " for c in str(name))
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    return text.replace("$", r"\$")


def chosen(name: object, known: pd.Index, what: str) -> Any:
    """The known label that a user means, who may write 3 for "3"."""
    for label in known:
        if str(label) == str(name):
            return label
    raise InputError(
        f"The result has no {what} {name!r}. {suggestion(name, known) if len(known) else ''}".strip()
    )


def styles(count: int) -> list[dict[str, Any]]:
    """Fills that differ: the colours, and then the colours again with hatching."""
    hatches = (None, "////", "....", "xxxx")
    return [
        {
            "facecolor": COLOURS[i % len(COLOURS)],
            "edgecolor": "white",
            "hatch": hatches[i // len(COLOURS) % 4],
        }
        for i in range(count)
    ]
