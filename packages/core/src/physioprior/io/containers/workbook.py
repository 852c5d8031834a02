"""An Excel workbook as tab-separated text, so that it is read like any other table."""

import zipfile
from pathlib import Path

import pandas as pd

from physioprior._utils.errors import InputError, format_list, import_extra
from physioprior.io.limits import reader_errors

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls")

# A cell takes about 100 bytes in memory, and 30 of XML.
_MAX_CELLS, _MAX_XML_BYTES = 2 * 10**7, 6 * 10**8


def workbook_text(path: Path) -> str:
    """Convert the visible sheet that has at least twice as many rows as any other."""
    if path.suffix.lower() == ".xls":
        import_extra("xlrd", "formats")
    with reader_errors("a workbook"):
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                _check_size(sum(part.file_size for part in archive.infolist()), _MAX_XML_BYTES)
        with pd.ExcelFile(path) as workbook:
            if workbook.engine == "xlrd":
                visible = [sheet.name for sheet in workbook.book.sheets() if not sheet.visibility]
            else:
                shown = [s for s in workbook.book.worksheets if s.sheet_state == "visible"]
                n_cells = sum((sheet.max_row or 0) * (sheet.max_column or 0) for sheet in shown)
                _check_size(n_cells, _MAX_CELLS)
                visible = [sheet.title for sheet in shown]
            sheets = workbook.parse(visible, header=None, dtype=object, na_filter=False)
    lengths = [int(sheet.ne("").any(axis=1).sum()) for sheet in sheets.values()]
    long = [number for number, rows in enumerate(lengths, 1) if 2 * rows > max(lengths)]
    if not long:
        raise InputError("Its sheets are empty. Check that it is the right file.")
    if len(long) > 1:  # they are given by number, since their names may be those of patients
        raise InputError(
            f"Any of its sheets {format_list(long)} may hold the table. Hide the others, or save "
            "each in a file of its own."
        )
    return sheets[visible[long[0] - 1]].to_csv(sep="\t", header=False, index=False)


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"It is too large for a workbook; the limit is {_MAX_CELLS:,} cells, or "
            f"{_MAX_XML_BYTES // 10**6} MB unpacked. Save the sheet as CSV."
        )
