"""The biplot of a principal components analysis, with labels that do not collide."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crabtools.display import plots

_NAME_HEIGHT = 12  # points
_YEAR_SIZE = np.array([20, 9])  # points
_YEARS_LABELLED = 7
_VIEW = np.array([2.1, 1.2])  # half the width and height of the axes, in longest arrows


def _spread(heights: np.ndarray, gap: float) -> np.ndarray:
    """Heights in the same order, moved apart until neighbours are ``gap`` apart."""
    order, steps = np.argsort(heights), gap * np.arange(len(heights))
    lifted = heights[order] - steps
    both_ways = np.maximum.accumulate(lifted) + np.minimum.accumulate(lifted[::-1])[::-1]
    return (both_ways / 2 + steps)[np.argsort(order)]


def _clear_offset(point: np.ndarray, drawn: np.ndarray, labels: list[np.ndarray]) -> np.ndarray:
    """Where to centre a year's label, from its point: off other labels, and clear of lines."""
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    ring = np.column_stack([np.cos(angles), np.sin(angles)]) * _YEAR_SIZE
    offsets = np.vstack([0.8 * ring, 1.4 * ring])

    def room(others: np.ndarray) -> np.ndarray:
        return (np.abs((point + offsets)[:, None] - others) / _YEAR_SIZE).max(axis=2).min(axis=1)

    merit = room(drawn).clip(max=0.7)
    if labels:
        merit[room(np.array(labels)) > 1.25] += 10  # keeping off other labels comes first
    return offsets[np.argmax(merit)]  # a tie goes to the nearest


def biplot(
    loadings: pd.DataFrame, scores: pd.DataFrame, explained: pd.Series, ax: Axes | None = None
) -> Figure:
    """Series as arrows, and years as a path drawn to the arrows' scale."""
    axes: Axes = plots.figure(height=4.6)[1] if ax is None else ax
    assert isinstance(axes.figure, Figure)
    tips, path = loadings.to_numpy()[:, :2], scores.to_numpy()[:, :2]
    reach = np.abs(tips).max()
    path = 0.8 * path * reach / np.abs(path).max()
    points = np.array(axes.bbox.size) * 72 / axes.figure.dpi
    scale = points / (2 * _VIEW * reach)

    axes.plot(*path.T, ".-", color=plots.COLOURS["faint"], linewidth=0.6, markersize=3)
    along = np.linspace(0, 1, 40)[:, None, None]
    drawn = np.vstack([*(along * tips), path]) * scale
    labels: list[np.ndarray] = []
    for row in np.linspace(0, len(path) - 1, min(len(path), _YEARS_LABELLED)).round().astype(int):
        offset = _clear_offset(path[row] * scale, drawn, labels)
        labels.append(path[row] * scale + offset)
        axes.plot(*path[row], "o", color="#555555", markersize=3)
        axes.annotate(
            str(scores.index[row]),
            path[row],
            tuple(offset),
            textcoords="offset points",
            fontsize=7.5,
            color="#555555",
            ha="center",
            va="center",
        )
    edge = max(np.abs(tips[:, 0]).max(), np.abs(np.array(labels)[:, 0]).max() / scale[0])
    for side in (-1, 1):
        on_right = tips[:, 0] >= 0
        chosen = on_right if side > 0 else ~on_right
        near_end = 0.0 if side > 0 else 1.0  # of a name, where its dotted line begins
        heights = _spread(tips[chosen, 1], _NAME_HEIGHT / scale[1])
        for name, tip, height in zip(loadings.index[chosen], tips[chosen], heights, strict=True):
            colour = plots.colour(str(name)) if name in plots.COLOURS else plots.COLOURS["data"]
            axes.annotate("", tip, (0, 0), arrowprops={"arrowstyle": "->", "color": colour})
            axes.annotate(
                plots.literal(name),
                tip,
                (side * (edge + _YEAR_SIZE[0] / scale[0]), height),
                arrowprops={"arrowstyle": "-", "linestyle": ":", "color": colour, "lw": 0.6}
                | {"relpos": (near_end, 0.5)},
                fontsize=8,
                ha="left" if side > 0 else "right",
                va="center",
            )
    width, height = _VIEW * reach
    axes.set(xlim=(-width, width), ylim=(-height, height))
    axes.set(xlabel=f"First axis ({explained.iloc[0]:.0%} of the variance)")
    axes.set(ylabel=f"Second axis ({explained.iloc[1]:.0%})")
    return axes.figure
