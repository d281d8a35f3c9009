"""The look that every picture shares, and text that is safe to draw."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from types import UnionType
from typing import Any, TypeVar

import matplotlib.pyplot as plt
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from cppval.errors import InputError

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness."""
BLUE = COLOURS[0]
RED = COLOURS[1]
INK = "#222222"
GREY = "#8C8C8C"
PALE = "#E3E3E3"
MARKERS = "osD^vPX"
SMALL = 8.5
"""The size in points of labels within a picture."""
LEGEND_SIZE = 9
"""That of a legend's text and of the labels of ticks."""
CHARACTER_WIDTH = 0.56
"""The width of an average character, as a part of the font's size."""
LINE_HEIGHT = 1.3
"""The same for the height of a line."""
NO_MONEY = 1e-8
"""An amount below this is a solver's rounding, and is given no more decimals to show it."""

Label = TypeVar("Label", bound=Hashable)
Shown = TypeVar("Shown")


def axes(
    title: str = "", xlabel: str = "", ylabel: str = "", *, ax: Axes | None = None, size: tuple[float, float] = (7.5, 4)
) -> Axes:
    """Empty axes in the package's style, for plots of your own.

    Args:
        title: It stands at the top left, in bold.
        xlabel: The label of the horizontal axis.
        ylabel: That of the vertical axis.
        ax: The axes to give this style. By default there is a new figure.
        size: The width and height of a new figure, in inches.

    Returns:
        The axes.

    Example:
        >>> import cppval as cv
        >>> ax = cv.plots.axes("Prices fall with caution", "Risk aversion", "Price")
        >>> lines = ax.plot([0, 1, 2], [30, 22, 17])
    """
    if ax is None:
        _, ax = plt.subplots(figsize=size, layout="constrained")
    ax.set_title(title, loc="left", fontsize=11, fontweight="bold", color=INK)
    ax.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    ax.set_prop_cycle(color=COLOURS)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY, labelsize=LEGEND_SIZE)
    ax.grid(color=PALE, linewidth=0.6)
    return ax


def diagram(title: str, xlabel: str, ax: Axes | None, size: tuple[float, float]) -> Axes:
    """Axes without a frame, a grid or a vertical scale."""
    ax = axes(title, xlabel, ax=ax, size=size)
    ax.grid(False)
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    ax.set(xticks=[], yticks=[])
    return ax


def room(ax: Axes) -> tuple[float, float]:
    """About how many small characters fit across the axes, and how many lines down them."""
    box = ax.get_window_extent()
    points_per_pixel = 72 / ax.figure.dpi
    across = box.width * points_per_pixel / (CHARACTER_WIDTH * SMALL)
    down = box.height * points_per_pixel / (LINE_HEIGHT * SMALL)
    return across, down


def plain(name: object, width: float = 30) -> str:
    """A user's name on one line, cut in the middle to `width` characters, and never read as mathtext."""
    text = " ".join(str(name).split())
    most = max(int(width), 3)
    if len(text) > most:
        tail = (most - 1) // 2
        head = most - 1 - tail
        text = f"{text[:head]}…{text[-tail:]}"
    return text.replace("$", r"\$")


def money(amount: float, scale: float | None = None, sign: str = "-") -> str:
    """An amount with the decimals that suit amounts of the size of `scale`, by default its own.

    A `sign` of "+" marks gains as well as losses. What rounds to 0 has no sign.
    """
    if scale is None:
        scale = amount
    decimals = _decimals(abs(scale))
    rounded = round(amount, decimals)
    if not rounded:
        return f"{0:.{decimals}f}"
    return f"{rounded:{sign},.{decimals}f}".replace("-", "−")


def _decimals(size: float) -> int:
    """None from a thousand up, and otherwise cents, or two significant digits if that is more."""
    if size >= 1000:
        return 0
    if size >= NO_MONEY:
        return max(2, 1 - math.floor(math.log10(size)))
    return 2


def in_full(axis: Axis) -> None:
    """Write an axis's amounts out, with thousands separators, where Matplotlib would put 1e6 in a corner."""
    axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(lambda amount, _: f"{round(amount, 12):z,.12g}".replace("-", "−"))


def counted(number: int, noun: str) -> str:
    """A number with its noun: "1 row", "1,200 rows"."""
    if number == 1:
        return f"1 {noun}"
    return f"{number:,} {noun}s"


def write(ax: Axes, text: str, x: float, y: float, offset: tuple[float, float] = (0, 0), **style: Any) -> None:
    """A small label, `offset` points away from (x, y). `style` has any properties of Matplotlib's text."""
    style = {"fontsize": SMALL, "color": INK, "va": "center", **style}
    ax.annotate(text, (x, y), offset, textcoords="offset points", **style)


def nothing(ax: Axes, reason: str) -> Axes:
    """Say why there is nothing to draw."""
    ax.text(0.5, 0.5, reason, transform=ax.transAxes, ha="center", va="center", color=INK)
    ax.set(xticks=[], yticks=[])
    return ax


def key(colour: str = INK, **style: Any) -> Line2D:
    """A sample line or marker for a legend. `style` has any properties of Matplotlib's lines."""
    return Line2D([], [], color=colour, **style)


def legend(ax: Axes, entries: Sequence[tuple[str, Artist]], columns: int = 3, drop: float = 36) -> None:
    """A legend `drop` points below the axes, where it hides nothing."""
    if not entries:
        return
    labels, handles = zip(*entries)
    # Matplotlib passes over a label that starts with an underscore, so the labels go in afterwards.
    box = ax.legend(
        handles,
        ["."] * len(labels),
        ncols=columns,
        frameon=False,
        fontsize=LEGEND_SIZE,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=drop / LEGEND_SIZE,
    )
    for text, label in zip(box.get_texts(), labels):
        text.set_text(label)


def require(given: object, kind: type | UnionType, labels: Iterable[str], wanted: str) -> None:
    """Refuse an argument of another kind, or without these labels. `wanted` says what it is and where to get it."""
    if not isinstance(given, kind):
        raise InputError(f"{wanted}, not a {type(given).__name__}.")
    for label in labels:
        if label not in given:  # type: ignore[operator]
            raise InputError(f"{wanted}. This one has no {label!r}.")


def labelled(given: Shown | Mapping[Label, Shown], wanted: str) -> dict[Hashable, Shown]:
    """A mapping as it is, or a single thing under the label ""."""
    if not isinstance(given, Mapping):
        return {"": given}
    if not given:
        raise InputError(f"{wanted}, but the mapping is empty.")
    return dict(given.items())
