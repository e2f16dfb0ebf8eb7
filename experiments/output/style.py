"""How every figure looks, and how it is saved."""

import io
import json
from collections.abc import Iterable, Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from copace.experiments.output.safe_text import printable

# Okabe and Ito's colour-blind-safe palette. An algorithm's variants differ in dash alone.
_FAMILIES = {
    "ip": "#D55E00",
    "cp": "#0072B2",
    "hp": "#009E73",
    "adaptive": "#CC79A7",
    "learned": "#000000",
}
_SPARE_COLOURS = ("#E69F00", "#56B4E9", "#777777", "#332288", "#882255", "#999933")
_MARKERS = "os^DvPX*<>"
_MARKER_SPACING = 0.25  # As a share of the panel's diagonal.
_VARIANT_DASHES = {"tuned": (0, (4, 1.5)), "equilibrium": (0, (1, 1.5))}


def line_styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Return, for each policy's name, the keyword arguments of `Axes.plot` that draw its line."""
    spare_colours = cycle(_SPARE_COLOURS)
    styles = {}
    for name in names:
        family, _, variant = name.partition("-")
        known = family in _FAMILIES and (not variant or variant in _VARIANT_DASHES)
        styles[name] = {
            "color": _FAMILIES[family] if known else next(spare_colours),
            "linestyle": _VARIANT_DASHES.get(variant, "-") if known else "-",
            # CP and HP often coincide, so CP is drawn wider, to show from under HP.
            "linewidth": 2.6 if family == "cp" else 1.4,
        }
    return styles


def marked_line_styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Return `line_styles` with markers, at other places on each line.

    Lines that coincide can then all be seen, whichever policies they belong to.
    """
    styles = line_styles(names)
    for index, (style, marker) in enumerate(zip(styles.values(), cycle(_MARKERS))):
        offset = _MARKER_SPACING * (index + 0.5) / len(styles)
        style |= {"marker": marker, "markersize": 5, "markevery": (offset, _MARKER_SPACING)}
    return styles


def draw_level(panel: Axes, level: float, name: str, style: Mapping[str, Any]) -> None:
    """Draw a horizontal line across a panel, in a style from `marked_line_styles`."""
    across = np.linspace(0, 1, 200)  # Markers sit only on a line's own points.
    heights = np.full(len(across), level)
    panel.plot(
        across, heights, transform=panel.get_yaxis_transform(), label=plot_text(name), **style
    )


def plot_text(text: str) -> str:
    """Escape text for a label: no maths, and no leading underscore to hide it from legends."""
    label = printable(text).replace("$", r"\$")
    return " " + label if label.startswith("_") else label


class _NotebookFigure(Figure):
    """A notebook draws a plain figure only once pyplot has been used, and we never use it."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def new_figure(
    rows: int, columns: int, width: float, height: float, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """Return a figure of `width` by `height` inches, and its grid of panels as a flat list."""
    figure = _NotebookFigure(figsize=(width, height), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="#E6E6E6", linewidth=0.6)
        panel.set_axisbelow(True)
    return figure, panels


def legend_below(figure: Figure, columns: int = 7) -> None:
    """Put one legend for all panels under the figure."""
    entries: dict[str, Artist] = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(
        list(entries.values()),
        list(entries),
        loc="outside lower center",
        ncols=columns,
        frameon=False,
    )


def figure_files(
    figure: Figure, stem: str, provenance: Mapping[str, Any], formats: Iterable[str] = ("png",)
) -> dict[str, bytes]:
    """Return the figure's files by name, with `provenance` as JSON in the metadata of each."""
    import matplotlib

    # Laid out once, or savefig would draw it all twice for each format.
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)
    files = {}
    description = json.dumps(provenance)
    for suffix in formats:
        metadata = (
            {"Description": description}
            if suffix == "png"
            else {"Subject": description, "CreationDate": None}
        )
        buffer = io.BytesIO()
        with matplotlib.rc_context({"pdf.fonttype": 42}):  # Journals refuse Type 3 fonts.
            figure.savefig(buffer, format=suffix, dpi=150, metadata=metadata)
        files[f"{stem}.{suffix}"] = buffer.getvalue()
    return files
