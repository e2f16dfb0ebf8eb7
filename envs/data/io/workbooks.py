"""The rows of an xlsx workbook."""

import io
import itertools
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from copace.envs.data.io.delimited import NumberedRow
from copace.envs.data.io.frames import cell_text
from copace.envs.data.io.layouts import HEAD_ROWS, Layout, LayoutFinder, NoLayout
from copace.envs.errors import InputError
from copace.envs.schema import suggest


def read_workbook(
    name: str, content: bytes, find_layout: LayoutFinder, sheet: str | None
) -> tuple[Layout, Iterator[NumberedRow]]:
    """Return the layout and the rows of `sheet`, or of the one sheet that has the columns."""
    sheets = _load_sheets(name, content)
    if sheet is not None and sheet not in sheets:
        raise InputError(f"{name}: has no sheet {sheet!r}; {suggest(sheet, sheets)}")
    layouts = {}
    failures = [NoLayout("the file is empty", -1)]
    for title in sheets if sheet is None else [sheet]:
        head = [row for _, row in itertools.islice(_sheet_rows(name, sheets[title]), HEAD_ROWS)]
        try:
            if any(map(any, head)):
                layouts[title] = find_layout(head)
        except NoLayout as failure:
            failures.append(failure)
    if not layouts:
        raise InputError(f"{name}: {max(failures, key=lambda failure: failure.closeness)}")
    if len(layouts) > 1:
        raise InputError(
            f"{name}: sheets {', '.join(map(repr, layouts))} all fit; pick one with --sheet"
        )
    title, layout = layouts.popitem()
    rows = itertools.islice(_sheet_rows(name, sheets[title]), layout.first_row, None)
    # Cells cannot shift in a sheet, so neither a short row nor a remark beside the table is bad.
    return replace(layout, min_fields=0), ((number, row[: layout.width]) for number, row in rows)


def _load_sheets(name: str, content: bytes) -> dict[str, Any]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # About styles, which do not matter here.
            workbook = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        return {sheet.title: sheet for sheet in workbook.worksheets}
    except Exception as error:  # openpyxl lets the errors of zip and XML parsers through.
        raise InputError(f"{name}: is not a whole xlsx workbook ({error})") from None


def _sheet_rows(name: str, sheet: Any) -> Iterator[NumberedRow]:
    try:
        sheet.reset_dimensions()  # Some programs declare too small a range.
        for number, cells in enumerate(sheet.iter_rows(values_only=True), 1):
            yield number, [cell_text(cell) for cell in cells]
    except Exception as error:
        raise InputError(f"{name}: the workbook is damaged ({error})") from None
