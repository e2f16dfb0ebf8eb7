"""The docs' results tables: python -m benchmarks.tables writes them from docs/results/.

A study calls `store`. A page shows the table between `<!-- table: NAME -->` and `<!-- end -->`.
"""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from copace.envs.storage import package_version, to_json, write_files
from copace.experiments.output.style import figure_files

ROOT = Path(__file__).parent.parent
RESULTS = ROOT / "docs" / "results"
FIGURES = ROOT / "docs" / "figures"
PAGES = [
    ROOT / "README.md",
    *sorted([*ROOT.glob("benchmarks/**/*.md"), *ROOT.glob("docs/**/*.md")]),
]
_PLACE = re.compile(r"(<!-- table: ([\w-]+) -->\n).*?(<!-- end -->)", re.DOTALL)


def store(
    name: str, command: str, columns: Mapping[str, str], rows: Iterable[Mapping[str, Any]]
) -> None:
    """`columns` maps a heading to a template over a row, such as "{score:.1%} ± {ci95:.1%}".

    A cell is a dash where the row lacks what its template needs.
    """
    RESULTS.mkdir(exist_ok=True)
    document = {"command": command, "copace_version": package_version()}
    document |= {"columns": columns, "rows": list(rows)}  # type: ignore[dict-item]
    (RESULTS / f"{name}.json").write_bytes(to_json(document))
    print(as_markdown(name))


def store_figure(name: str, command: str, figure: Figure) -> None:
    """Save a figure as docs/figures/NAME.png, with the command that drew it in its metadata."""
    write_files(FIGURES, figure_files(figure, name, {"command": command}))


def read(name: str) -> dict[str, Any]:
    return json.loads((RESULTS / f"{name}.json").read_bytes())


def _cell(template: str, row: Mapping[str, Any]) -> str:
    try:
        return template.format(**{key: entry for key, entry in row.items() if entry is not None})
    except KeyError:
        return "–"


def as_markdown(name: str) -> str:
    stored = read(name)
    return format_table(stored["columns"], stored["rows"])


def format_table(columns: Mapping[str, str], rows: Sequence[Mapping[str, Any]]) -> str:
    if not rows:
        return "None yet.\n"
    cells = ([_cell(template, row) for template in columns.values()] for row in rows)
    lines = [columns, ["---"] * len(columns), *cells]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def with_tables(page: str) -> str:
    return _PLACE.sub(lambda place: f"{place[1]}\n{as_markdown(place[2])}\n{place[3]}", page)


def write_pages() -> None:
    for path in PAGES:
        path.write_text(with_tables(path.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    write_pages()
