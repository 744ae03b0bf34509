"""What the reports share: pictures and tables in one HTML file that opens offline."""

from __future__ import annotations

import base64
import io
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd

from ...files import replacing
from .summary import number


class Picture(NamedTuple):
    """An SVG image as a data address; or, with no address, the `text` says why there is none."""

    text: str
    address: str | None


class Table(NamedTuple):
    title: str
    corner: str
    body: pd.DataFrame
    digits: int = 2
    note: str = ""


def render(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = number
    return environment.get_template(template).render(**values)


def write_page(path: str | os.PathLike[str], template: str, **values: Any) -> None:
    page = render(template, **values)
    with replacing(Path(path).expanduser()) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


@contextmanager
def drawing_for_page() -> Iterator[None]:
    import matplotlib.style

    # The browser sets the text, so it also has the letters that matplotlib's font lacks.
    style: list[Any] = ["default", {"svg.fonttype": "none", "svg.hashsalt": "report"}]
    with matplotlib.style.context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def as_picture(figure: Any, text: str) -> Picture:
    image = io.BytesIO()
    figure.savefig(
        image, format="svg", dpi=150, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
    )
    return Picture(text, "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode())
