"""What the page's template lays out. All text is plain: the template escapes it."""

from __future__ import annotations

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from fastsky.plot import style

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Table:
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    """The first cell of a row names it."""
    text_columns: int = 1
    folded: bool = False
    """Hidden until it is clicked, since a figure shows the same."""
    links: Sequence[str] = ()
    """For each row, the id of the element that its name leads to."""
    colors: Sequence[str] = ()
    """For each row, a swatch before its name."""


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    figure: Figure | None = None
    tables: Sequence[Table] = ()
    left_out: Sequence[str] = ()
    """What the input cannot support, and why."""

    def picture(self) -> str:
        """The figure as a data address."""
        assert self.figure is not None
        png = io.BytesIO()
        style.render(self.figure, png, "png")
        return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
