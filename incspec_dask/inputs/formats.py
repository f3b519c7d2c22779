"""A file's format, told from its content, and the readers of all but delimited text."""

import csv
import io
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib import import_module
from itertools import islice
from typing import Any

import pyarrow as pa

from incspec_dask.errors import InputError
from incspec_dask.inputs.arrays import Array
from incspec_dask.inputs.objects import open_object, rows_table
from incspec_dask.inputs.reading import Reading
from incspec_dask.inputs.sources import Source
from incspec_dask.inputs.table import SAMPLE_ROWS, Table
from incspec_dask.inputs.tables import BatchedTable, MemoryTable, arrow_table, chunk_rows
from incspec_dask.inputs.text.decoding import numbered_lines
from incspec_dask.inputs.text.table import TextTable

PART_BYTES = 64 << 20  # of a Parquet file's row groups, uncompressed, for one task
JSON_ROWS = 1 << 16
_SIGNATURES = {
    "Parquet": rb"PAR1.{0,7}[\0-\x08]",  # a header may well begin "PAR1,"
    "Arrow": rb"ARROW1\0|\xff{4}",
    "npy": rb"\x93NUMPY",
    "spreadsheet": rb"\xd0\xcf\x11\xe0",
    "npz": rb"PK\x03\x04",  # or a spreadsheet: any other zip has been unpacked
    "matrixmarket": rb"(?i)%%?matrixmarket",
    "GraphML": rb"<.*<graphml|<graphml",
    "GEXF": rb"<.*<gexf|<gexf",
    "GML": rb"((#|Creator |Version )[^\n]*\s+)*graph\s*\[",
    "Pajek": rb"(?i)(%[^\n]*\s+)*\*(network[^\n]*\s+\*)?vertices\b",
    "JSON": rb'((#|//)[^\n]*\s+)*\{\s*"[^\n"]*"\s*:'
    rb"|\[\s*[\[{\n]|\[[^\]\n]*,[^\]\n]*(\]\s*(\n|$)|$)",
    "XML or HTML": rb"(?i)<(\?xml|!doctype|html)",
    "Graphviz": rb"(strict )?(di)?graph\b[^\n,]*\s*\{\s",
    "HDF5": rb"\x89HDF|MATLAB \d",
    "pickle": rb"\x80[\x02-\x05]",
    "SQLite": rb"SQLite format",
    "PDF": rb"%PDF-",
}


def open_file(source: Source, reading: Reading, memory: int) -> Table | Array:
    head = b"" if source.is_zarr else source.head()
    if head.startswith((b"\xff\xfe", b"\xfe\xff")):
        head = head.decode("utf-16", "ignore").encode()
    head = head.removeprefix(b"\xef\xbb\xbf").lstrip()
    form = next((name for name, mark in _SIGNATURES.items() if re.match(mark, head, re.S)), "text")
    if form == "npz" and b".npy" not in head[:200]:
        form = "spreadsheet"
    if source.is_zarr or form in ("npy", "npz", "matrixmarket"):
        return Array.open(source, "zarr" if source.is_zarr else form, memory)
    if form != "text" and form not in _READERS:
        raise InputError(f"{source.name} is {form}, which is not read. Save it as CSV or Parquet.")
    opened = _READERS[form](source, reading) if form in _READERS else TextTable(source, reading)
    if isinstance(opened, Table):
        opened.add_constants(dict(source.folders))
    return opened


@contextmanager
def _opened(source: Source, form: str, *errors: type[Exception]) -> Iterator[Any]:
    with source.open() as file:
        try:
            yield file
        except InputError:
            raise
        except (pa.ArrowException, ValueError, KeyError, *errors) as error:
            raise InputError(
                f"{source.name} is cut short or is not valid {form} ({error}). "
                "Write or copy it again."
            ) from error


def _library(module: str, extra: str, source: Source) -> Any:
    try:
        return import_module(module)
    except ImportError:
        remedy = f"Install incspec-dask[{extra}], or save it as CSV"
        raise InputError(f"{source.name} needs {module} to be read. {remedy}.") from None


def _parquet(source: Source, reading: Reading) -> Table:
    from pyarrow.parquet import ParquetFile

    runs: list[tuple[int, list[int]]] = []
    row, size = 1, PART_BYTES
    with _opened(source, "Parquet") as file:
        parquet = ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
        for number in range(parquet.num_row_groups):
            if size >= PART_BYTES:
                runs, size = [*runs, (row, [])], 0
            group = parquet.metadata.row_group(number)
            runs[-1][1].append(number)
            size += max(group.total_byte_size, 4 * group.num_rows * group.num_columns)
            row += group.num_rows
        first = next(parquet.iter_batches(SAMPLE_ROWS, use_threads=False), None)
        schema = parquet.schema_arrow
    first = first.replace_schema_metadata(schema.metadata) if first else pa.table({})
    batches = partial(_parquet_batches, source, reading)
    head = arrow_table(first, source.name, reading.options)
    return BatchedTable(head, [(row, partial(batches, groups)) for row, groups in runs])


def _parquet_batches(
    source: Source, reading: Reading, groups: list[int], names: list[str]
) -> Iterator[MemoryTable]:
    from pyarrow.parquet import ParquetFile

    with _opened(source, "Parquet") as file:
        parquet = ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
        size = chunk_rows(range(max(len(names), parquet.metadata.num_columns)))
        for group in groups:  # one at a time, or pyarrow keeps what it has read
            for batch in parquet.iter_batches(size, [group], names, use_threads=False):
                yield MemoryTable(source.name, None, [batch[n] for n in names], reading.options)


def _arrow(source: Source, reading: Reading) -> Table:
    batches = partial(_arrow_batches, source, reading)
    head = next(batches([], SAMPLE_ROWS), MemoryTable(source.name, None, [], reading.options))
    return BatchedTable(head, [(1, batches)])


def _arrow_batches(
    source: Source, reading: Reading, _: list[str], rows: int | None = None
) -> Iterator[MemoryTable]:
    with _opened(source, "Arrow or Feather") as file:
        if source.head().startswith(b"ARROW1"):
            reader = pa.ipc.open_file(file)
            batches = map(reader.get_batch, range(reader.num_record_batches))
        else:
            batches = pa.ipc.open_stream(file)
        for batch in filter(len, batches):
            yield arrow_table(batch[:rows], source.name, reading.options)


def _json(source: Source, reading: Reading) -> Table | Array:
    """JSON Lines, or else one document."""
    (_, line), *more = islice(_json_lines(source), 2)
    try:
        first = json.loads(line)
    except (ValueError, RecursionError):
        first = None
    values = first.values() if isinstance(first, dict) else first
    if first and (more or not any(isinstance(value, list | dict) for value in values)):
        head = next(_json_batches(source, reading, SAMPLE_ROWS, None))
        return BatchedTable(head, [(1, partial(_json_batches, source, reading, JSON_ROWS))])
    with _opened(source, "JSON", RecursionError, AttributeError) as file:
        return open_object(json.load(file), source.name, reading)


def _json_lines(source: Source) -> Iterator[tuple[int, str]]:
    return (line for line in numbered_lines(source) if not line[1].startswith(("#", "//")))


def _json_batches(
    source: Source, reading: Reading, size: int, names: list[str] | None
) -> Iterator[MemoryTable]:
    # Not pyarrow's reader: it takes no lists, rounds long ids, and makes times of ids.
    lines = _json_lines(source)
    while batch := list(islice(lines, size)):
        rows = []
        for number, line in batch:
            try:
                rows.append(json.loads(line))
            except (ValueError, RecursionError) as error:
                place = f"{source.name}, line {number}"
                raise InputError(f"{place} is not valid JSON ({error}). Correct it.") from None
        yield rows_table(rows, source.name, reading, names)


def _spreadsheet(source: Source, reading: Reading) -> Table:
    """As text, since a sheet has titles, headers and totals as text has."""
    calamine, wanted = _library("python_calamine", "excel", source), reading.options.sheet
    with _opened(source, "as a spreadsheet", calamine.CalamineError) as file:
        book = calamine.load_workbook(io.BytesIO(file.read()))
        heights = {name: book.get_sheet_by_name(name).height for name in book.sheet_names}
        # A sheet of a few lines, before a longer one, is a cover.
        sheets = sorted(filter(heights.get, heights), key=lambda name: heights[name] < 5)
        if wanted is not None and wanted not in sheets:
            raise InputError(f"{source.name} has no sheet {wanted!r}. Pass --sheet, from {sheets}.")
        rows = book.get_sheet_by_name(wanted or [*sheets, *book.sheet_names][0]).to_python(False)
    text = io.StringIO()
    csv.writer(text, delimiter="\t").writerows(map(_spelled, row) for row in rows)
    options = replace(reading.options, delimiter="\t", encoding=None)
    content = Source.of_bytes(source.name, text.getvalue().encode())
    table = TextTable(content, replace(reading, options=options))
    if wanted is None and len(sheets) > 1:
        table.notes.append(f"{source.name}: only the sheet {sheets[0]!r} is read; see --sheet")
    return table


def _spelled(cell: Any) -> Any:
    """A sheet holds every number as a float. One more digit tells 1.234 from a thousand."""
    if not isinstance(cell, float):
        return cell
    return int(cell) if cell.is_integer() else re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell))


def _graph(form: str, source: Source, reading: Reading) -> Table | Array:
    networkx = _library("networkx", "graphs", source)
    read = getattr(networkx, f"read_{form.lower()}")
    errors = networkx.NetworkXError, SyntaxError, StopIteration, IndexError, UnboundLocalError
    with _opened(source, form, *errors) as file:
        content = file.read()
        if form == "Pajek":  # which need not list its vertices
            content = re.sub(rb"(?i)(\*vertices) [\d ]+(?=\s*\*)", rb"\1 0", content)
        if form == "GML" and not re.search(rb'node\s*\[[^\]]*\blabel\s+"', content):
            read = partial(read, label="id")
        graph = read(io.BytesIO(content))
    if all(re.fullmatch("0|-?[1-9][0-9]*", str(node)) for node in graph):
        graph = networkx.relabel_nodes(graph, int)  # as a text file's would be
    return open_object(graph, source.name, reading)


_READERS: dict[str, Any] = {"Parquet": _parquet, "Arrow": _arrow, "JSON": _json}
_READERS |= {form: partial(_graph, form) for form in ("GML", "GraphML", "GEXF", "Pajek")}
_READERS["spreadsheet"] = _spreadsheet
