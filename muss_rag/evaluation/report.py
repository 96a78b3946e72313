"""results.json for programs and one self-contained report.html for people."""

from __future__ import annotations

import base64
import io
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from muss_rag.errors import InputError, require

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Table:
    """Cells are shown as given, so format numbers first. The leading `text_columns` align left."""

    columns: Sequence[str]
    rows: Sequence[Sequence[object]]
    caption: str = ""
    text_columns: int = 1


@dataclass(frozen=True)
class Section:
    """A heading, then paragraphs, tables and figures. A figure's label is its alternative text."""

    title: str
    parts: Sequence[str | Table | Figure]


def new_figure(
    label: str, rows: int = 1, columns: int = 1, *, size: tuple[float, float] = (4.2, 3.4), **shared: Any
) -> tuple[Figure, list[Any]]:
    """A figure and its axes, row by row, each `size` inches. It needs no screen and leaves pyplot alone."""
    figure = require("matplotlib.figure", "eval").Figure(
        figsize=(size[0] * columns, size[1] * rows), layout="constrained"
    )
    figure.set_label(label)
    panels = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, panels


def prepare_report(folder: str | Path) -> Path:
    """Call before a long run, so that it does not end with nowhere to write, or nothing to write with."""
    require("jinja2", "eval")
    require("matplotlib", "eval")
    folder = Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder} ({error.strerror}). Name another.") from error
    return folder


def write_report(
    folder: str | Path, title: str, rows: Sequence[Mapping[str, Any]], sections: Sequence[Section]
) -> Path:
    """Write `rows` to results.json and `sections` to report.html, whose path is returned."""
    folder = prepare_report(folder)
    lines = ",\n".join(json.dumps(_jsonable(row), allow_nan=False) for row in rows)
    (folder / "results.json").write_text(f"[\n{lines}\n]\n", encoding="utf-8")

    environment = require("jinja2", "eval").Environment(autoescape=True, trim_blocks=True)
    environment.tests["table"] = lambda part: isinstance(part, Table)
    environment.filters["png"] = _png
    template = (files("muss_rag.evaluation") / "templates" / "report.html").read_text(encoding="utf-8")
    page = folder / "report.html"
    html = environment.from_string(template).render(title=title, sections=sections)
    page.write_text(html, encoding="utf-8", errors="replace")
    return page


def format_interval(mean: float, low: float | None, high: float | None) -> str:
    """A difference between shares, in points: +1.2 (−0.3, +2.7)."""
    ends = "" if low is None or high is None or math.isnan(low) else f" ({low * 100:+.1f}, {high * 100:+.1f})"
    return f"{mean * 100:+.1f}{ends}".replace("-", "−")


def _jsonable(value: Any) -> Any:
    """Plain JSON with six significant digits. JSON has no NaN, so an undefined figure is null."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {name: _jsonable(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.6g}") if math.isfinite(value) else None
    return value


def _png(figure: Figure) -> str:
    # Labels hold users' names for things, in which dollar signs are not a formula.
    for text in figure.findobj(require("matplotlib.text", "eval").Text):
        if "mathdefault" not in text.get_text() and text.get_text():
            text.set_parse_math(False)
    drawn, small = io.BytesIO(), io.BytesIO()
    figure.savefig(drawn, format="png", dpi=110)
    # A palette makes a plot a third of the size. Pillow comes with matplotlib.
    image = require("PIL.Image", "eval")
    image.open(drawn).convert("RGB").quantize(method=image.Quantize.MAXCOVERAGE).save(small, format="png")
    return base64.b64encode(small.getvalue()).decode()
