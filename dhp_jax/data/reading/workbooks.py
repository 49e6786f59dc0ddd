"""The cells of the one sheet of a workbook that is to be read."""

import io
import warnings
from typing import Any

from dhp_jax.messages import InputError, choose, listed


def _opened(book: Any, name: str) -> Any:
    with warnings.catch_warnings():  # Merged cells are not used, and only recent versions can be told so.
        warnings.filterwarnings("ignore", ".*load_merged_cells", DeprecationWarning)
        return book.get_sheet_by_name(name)


def _has_figures(sheet: Any) -> bool:
    """Whether any cell begins with a digit, as counts and most times do."""
    return any(str(cell).lstrip()[:1].isdigit() for row in sheet.to_python() for cell in row)


def _only_table(book: Any) -> tuple[str, Any]:
    """Its name and the opened sheet, as opening one parses it whole."""
    filled = {name: sheet for name in book.sheet_names if (sheet := _opened(book, name)).height > 1}
    if not filled:
        raise InputError("No sheet of the workbook has rows of data. It needs a header and at least one row.")
    if len(filled) > 1:
        filled = {name: sheet for name, sheet in filled.items() if _has_figures(sheet)} or filled
    if len(filled) > 1:
        raise InputError(f"The workbook has {len(filled)} sheets with data ({listed(filled)}). Pick one with --sheet.")
    return filled.popitem()


def read_sheet(content: bytes, name: str | None) -> tuple[list[list[Any]], str]:
    """Its rows and its name. If none is named, sheets of words alone are taken for notes."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if name:
            choose("sheet", name, book.sheet_names)
        name, sheet = (name, _opened(book, name)) if name else _only_table(book)
        return sheet.to_python(skip_empty_area=False), name
    except CalamineError as error:
        raise InputError(f"Cannot open the workbook ({error}). Save it again, or as CSV.") from None
