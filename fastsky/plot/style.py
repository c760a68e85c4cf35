"""One look for every figure: the palette, the axes, and how a figure is made and saved."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from fastsky.caelus.sky_types import SkyType
from fastsky.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

# Any two stay apart under protanopia, deuteranopia and tritanopia; a test holds them to it.
COLORS = {
    SkyType.UNKNOWN: "#E4E4E4",
    SkyType.OVERCAST: "#30344A",
    SkyType.THICK_CLOUDS: "#3F62B5",
    SkyType.SCATTER_CLOUDS: "#74C0EC",
    SkyType.THIN_CLOUDS: "#2E9A7A",
    SkyType.CLOUDLESS: "#F5CB42",
    SkyType.CLOUD_ENHANCEMENT: "#CC3D14",
}
KNOWN_TYPES = tuple(SkyType)[1:]
LEGEND_TYPES = (*KNOWN_TYPES, SkyType.UNKNOWN)
# The same colours for curves that are not sky types, the most legible on white first.
SERIES = tuple(COLORS[SkyType(code)] for code in (3, 7, 5, 2, 4, 6))
INK, MUTED, GRID = "#22252F", "#6B7080", "#E8E9ED"

FIGURE_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "webp")
DOTS_PER_INCH = 150
FONT_SIZE = 9
_LEGEND_ENTRY_INCHES = 1.1
LEGEND_STYLE: dict[str, Any] = {
    "frameon": False,
    "fontsize": FONT_SIZE,
    "labelcolor": INK,
    "handlelength": 1.2,
    "handletextpad": 0.5,
    "columnspacing": 1.2,
    "borderaxespad": 0.2,
}


def new_figure(width: float = 10.0, height: float = 4.0) -> Figure:
    """A figure of this size in inches. It needs no display and is unknown to pyplot."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained", facecolor="white")


def tidy(ax: Axes, *, xlabel: str = "", ylabel: str = "", grid: bool = True) -> Axes:
    """Label the axes and give them the common look, leaving matplotlib's settings alone."""
    ax.set_xlabel(xlabel, fontsize=FONT_SIZE + 1, color=INK)
    ax.set_ylabel(ylabel, fontsize=FONT_SIZE + 1, color=INK)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(MUTED)
    ax.tick_params(which="both", color=MUTED, labelcolor=INK, labelsize=FONT_SIZE)
    ax.set_axisbelow(True)
    if grid:
        ax.grid(axis="y", color=GRID)
    return ax


def set_title(ax: Axes, text: str) -> None:
    """A title at the left, shown as it is written: dollar signs do not start mathematics."""
    ax.set_title(text, loc="left", fontsize=FONT_SIZE + 1, color=INK, parse_math=False)


def type_label(sky_type: SkyType) -> str:
    return sky_type.name.replace("_", " ").capitalize()


def type_patches(types: Iterable[SkyType] = KNOWN_TYPES) -> list[Patch]:
    """Legend entries for these sky types."""
    from matplotlib.patches import Patch

    return [Patch(facecolor=COLORS[kind], label=type_label(kind)) for kind in types]


def legend_above(ax: Axes, handles: Iterable[Any]) -> None:
    """A legend in rows over the axes, where it hides no data."""
    entries = list(handles)
    inches = ax.get_window_extent().width / ax.figure.dpi
    rows = math.ceil(len(entries) / max(1, inches // _LEGEND_ENTRY_INCHES))
    ax.legend(
        handles=entries,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=math.ceil(len(entries) / max(rows, 1)),
        **LEGEND_STYLE,
    )


def figure_legend(figure: Figure, handles: Sequence[Any], edge: str = "upper") -> None:
    """A legend in one row, along the upper or lower edge of a figure of several axes."""
    place: Any = f"outside {edge} center"
    figure.legend(handles=handles, loc=place, ncols=len(handles), **LEGEND_STYLE)


def figure_format(path: str | os.PathLike[str]) -> str:
    """The format that a figure's name asks for. Call it early, to refuse a bad name at once."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in FIGURE_FORMATS:
        endings = ", ".join(f".{name}" for name in FIGURE_FORMATS)
        raise InputError(f"{path}: a plot cannot be saved under this name. End it in {endings}.")
    return suffix


def render(figure: Figure, file: IO[bytes], format: str) -> None:
    with warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes; one warning a letter is noise.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure.savefig(file, format=format, dpi=DOTS_PER_INCH)


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write the figure in the format of its name, all or nothing."""
    from fastsky.io.writers.atomic import atomic_path

    format = figure_format(path)
    with atomic_path(Path(path)) as temporary, open(temporary, "wb") as file:
        render(figure, file, format)
