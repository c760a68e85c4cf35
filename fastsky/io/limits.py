"""The sizes beyond which an input is refused rather than read."""

from fastsky.errors import InputError

MIB = 1 << 20

MAX_LINE_BYTES = MIB
# As wide as a spreadsheet, which may pad every row to its own edge.
MAX_COLUMNS = 16_384
# Measurements pack about tenfold. A streamed archive may be of any size within this ratio.
MAX_PACKING_RATIO = 200
ALWAYS_UNPACKED_BYTES = 64 * MIB
# For what cannot be streamed: a workbook, or a Parquet or Arrow file inside an archive.
MAX_IN_MEMORY_BYTES = 1024 * MIB
MAX_SHEET_CELLS = 50_000_000
# Without their empty rows and columns, sheets may span so many cells, or so many for each one.
ALWAYS_SPANNED_CELLS, MAX_SPAN_RATIO = 4_000_000, 100


def check_columns(count: int, name: str) -> None:
    if count > MAX_COLUMNS:
        raise InputError(
            f"{name}: it has {count:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Export only the columns that are needed."
        )


def check_unpacked(unpacked: int, packed: int, name: str) -> None:
    if unpacked > max(ALWAYS_UNPACKED_BYTES, MAX_PACKING_RATIO * packed):
        raise InputError(
            f"{name}: it unpacks to over {ALWAYS_UNPACKED_BYTES // MIB} MiB and over "
            f"{MAX_PACKING_RATIO} times its size, which is the limit on unpacked size. "
            "If it does hold measurements, unpack it first."
        )


def check_in_memory(unpacked: int, name: str) -> None:
    if unpacked > MAX_IN_MEMORY_BYTES:
        raise InputError(
            f"{name}: it unpacks to over {MAX_IN_MEMORY_BYTES // MIB:,} MiB, the limit on unpacked "
            "size for a file that must be read whole. Unpack it, or save it as CSV or Parquet."
        )


def check_sheet(rows: int, columns: int, name: str) -> None:
    if rows * columns > MAX_SHEET_CELLS:
        raise InputError(
            f"{name}: a sheet spans {rows:,} rows and {columns:,} columns; the limit is "
            f"{MAX_SHEET_CELLS:,} cells. Delete stray cells, or save it as CSV."
        )


def check_sparse_sheets(span: int, cells: int, name: str) -> None:
    if span > max(ALWAYS_SPANNED_CELLS, MAX_SPAN_RATIO * cells):
        raise InputError(
            f"{name}: its {cells:,} cells are scattered over {span:,} places, over the limit of "
            f"{MAX_SPAN_RATIO} for each. Delete stray cells, or save it as CSV."
        )
