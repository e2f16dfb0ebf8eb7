"""The page: its content, plotly.js and the script that draws it, in one HTML file."""

import base64
import dataclasses
import os
from collections.abc import Mapping, Sequence
from html import escape
from importlib import resources
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from copace.envs.errors import InputError
from copace.envs.storage import package_version, write_files
from copace.experiments.output.safe_text import printable
from copace.experiments.viewer.content import Content, show

MOST_POLICIES = 4
_DRAWN_FIELDS = ("unit", "members", "edges", "kept", "opening", "panels", "auction")
_DRAWN_COLUMN_FIELDS = ("lines", "ran_out", "steps")


class Page:
    """One episode as HTML that needs no network or server. A notebook shows it in a frame.

    Attributes:
        html: The whole document.
    """

    def __init__(self, html: str) -> None:
        self.html = html

    def __repr__(self) -> str:
        return f"<Page of {len(self.html) / 1e6:.1f} MB: save(path) writes it to a file>"

    def _repr_html_(self) -> str:
        return (
            '<iframe title="An episode" sandbox="allow-scripts" width="100%" height="820" '
            f'style="border: 0" srcdoc="{escape(self.html)}"></iframe>'
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page to a file. An earlier file is replaced only once the new one is whole.

        Raises:
            InputError: If the path does not end in .html, or cannot be written to.
        """
        path = check_path(path)
        write_files(path.parent, {path.name: self.html.encode()})


def check_path(path: str | os.PathLike[str]) -> Path:
    """Return a path for a page. Raises InputError unless a browser would open it as one."""
    path = Path(os.path.expanduser(path))  # noqa: PTH111 (never raises)
    if os.path.isdir(path):  # noqa: PTH112 (never raises)
        raise InputError(f"{path}: is a folder; name a file that ends in .html")
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a page's name must end in .html")
    return path


def check_viewable(num_policies: int) -> None:
    """Raise InputError now, not after the play, if no page can be made of so many policies."""
    if not 1 <= num_policies <= MOST_POLICIES:
        raise InputError(f"a page shows 1 to {MOST_POLICIES} policies, not {num_policies}")
    if not find_spec("plotly"):
        raise InputError("the page needs copace's 'view' extra, which installs Plotly")


def _pack(array: np.ndarray) -> dict[str, Any]:
    """An array as the bytes of one of JavaScript's typed arrays, for `unpack` in page.js."""
    largest = np.abs(array).max(initial=0)
    kind = "f4" if array.dtype.kind == "f" else "i1" if largest < 2**7 else "i2"
    if kind == "i2" and largest >= 2**15:
        kind = "i4"
    return {
        "packed": kind,
        "width": array.shape[1] if array.ndim > 1 else None,
        "bytes": base64.b64encode(array.astype(f"<{kind}").tobytes()).decode(),
    }


def _to_plain(entry: Any) -> Any:
    """Return an entry as JSON holds it, with any control characters in its text spelled out."""
    if isinstance(entry, np.ndarray):
        return _pack(entry)
    if dataclasses.is_dataclass(entry):
        entry = vars(entry)
    if isinstance(entry, dict):
        return {key: _to_plain(value) for key, value in entry.items()}
    if isinstance(entry, list):
        return [_to_plain(value) for value in entry]
    return printable(entry) if isinstance(entry, str) else entry


def _finalise(value: Any) -> Any:
    """Every plain string in the template may be a user's. Markup is ours, or is escaped JSON."""
    return printable(value) if type(value) is str else value


def make_page(
    content: Content, title: str, descriptions: Mapping[str, tuple[str, str]], notes: Sequence[str]
) -> Page:
    """Return the page of an episode.

    Args:
        content: What was played.
        title: Which episode it is.
        descriptions: For each policy's name, what it was given: briefly, and in full.
        notes: What else a reader should know.
    """
    import jinja2
    from plotly.offline import get_plotlyjs

    files = resources.files(__package__)
    drawn = {name: getattr(content, name) for name in _DRAWN_FIELDS}
    drawn["columns"] = [
        {name: getattr(column, name) for name in _DRAWN_COLUMN_FIELDS} for column in content.columns
    ]
    longest_bar = max(sum(part.amount for part in column.parts) for column in content.columns)
    gains = [0, *(gain.amount for column in content.columns for gain in column.gains)]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, finalize=_finalise, trim_blocks=True
    )
    html = environment.from_string((files / "page.html.jinja").read_text("utf-8")).render(
        page=content,
        title=title,
        descriptions=descriptions,
        notes=[*content.notes, *notes],
        longest_bar=longest_bar or 1,
        lowest_gain=min(gains),
        span_of_gains=np.ptp(gains) or 1,
        show=show,
        version=package_version(),
        data=_to_plain(drawn),
        style=(files / "page.css").read_text("utf-8"),
        script=(files / "page.js").read_text("utf-8"),
        plotly=get_plotlyjs(),
    )
    return Page(html)
