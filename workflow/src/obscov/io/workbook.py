"""One sheet of an xlsx workbook as a table."""

import warnings
import zipfile
from dataclasses import replace
from pathlib import Path

import pandas as pd

from obscov.errors import InputError
from obscov.io.cells import tidy
from obscov.io.header import SAMPLE_ROWS, decimal_mark, locate, units_below
from obscov.io.layout import MAX_WORKBOOK_BYTES, Layout, find
from obscov.io.table import RawTable
from obscov.log import Log, listed


def _sheets(path: Path, layout: Layout) -> dict[str, pd.DataFrame]:
    with zipfile.ZipFile(path) as archive:
        if (size := sum(member.file_size for member in archive.infolist())) > MAX_WORKBOOK_BYTES:
            raise InputError(
                f"unpacks to {size:,} bytes, but the limit is {MAX_WORKBOOK_BYTES:,}. Save it as CSV."
            )
    with warnings.catch_warnings(action="ignore"), pd.ExcelFile(path, engine="openpyxl") as book:
        wanted = [find(layout.sheet, book.sheet_names, "sheet")] if layout.sheet else book.sheet_names
        return book.parse(wanted, header=None, dtype=object, keep_default_na=False, na_values=[""])


def read_workbook(path: Path, layout: Layout, log: Log) -> RawTable:
    try:
        sheets = _sheets(path, layout)
    except InputError:
        raise
    except Exception as error:  # the zip, XML and openpyxl layers each have errors of their own
        raise InputError(f"not a readable xlsx workbook; it may be truncated ({error}).") from None
    sheets = {name: sheet.dropna(how="all").dropna(how="all", axis=1) for name, sheet in sheets.items()}
    tables = [name for name, sheet in sheets.items() if len(sheet) >= 8] or [
        max(sheets, key=lambda n: len(sheets[n]))
    ]
    if len(tables) > 1:
        raise InputError(f"the sheets {listed(tables)} all hold tables. Choose one with --sheet.")
    if (sheet := sheets[tables[0]]).empty:
        raise InputError(f"the sheet {listed(tables)} is empty.")
    sheet.index = pd.Index(sheet.index + 1, name="row")
    sheet = sheet[~sheet.iloc[:, 0].astype(str).str.startswith("# ")]
    rows = [[tidy(cell) for cell in row] for row in sheet.head(SAMPLE_ROWS).to_numpy()]
    at, start = locate(rows, layout)
    log.notes.append(f"Read the sheet {listed(tables)}, {'without' if at is None else 'with'} a header.")
    top = sheet.iloc[start:SAMPLE_ROWS]
    texts = [[tidy(cell) if isinstance(cell, str) else "" for cell in row] for row in top.to_numpy()]
    layout = replace(layout, decimal=layout.decimal or decimal_mark(texts, list(top.index), "\t"))
    above = [] if at is None else rows[at:start]
    return RawTable(
        sheet.iloc[start:].infer_objects(), above[0] if above else None, layout, units_below(above)
    )
