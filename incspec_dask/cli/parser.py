"""The commands and their flags. A flag not given is left out, so that the API's default holds."""

import argparse
from collections.abc import Sequence
from typing import Any, NoReturn

from incspec_dask import __version__
from incspec_dask.cli import values
from incspec_dask.errors import InputError

EXPORTS = (
    "embedding",
    "aligned",
    "features",
    "labels",
    "movement",
    "scores",
    "right-vectors",
    "right-features",
    "reconstruction",
)
_FORMS = ("csv", "parquet", "npz", "npy", "zarr", "word2vec")
_SIDES = ("left", "right")
_EPILOG = """\
first steps:
  incspec demo
  incspec graph edges.csv --store forum.zarr --clusters auto
  incspec update forum.zarr tuesday.csv
  incspec report forum.zarr -o report.html

`incspec COMMAND --help` lists a command's flags.
Exit status: 0 done, 2 bad input or usage, 1 anything else."""
_COLUMNS = "COL is a header name, or a position counted from 1."


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, argument_default=argparse.SUPPRESS, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")


def parse(arguments: Sequence[str] | None) -> dict[str, Any] | None:
    """The command and its options, or None once help or the version has been printed."""
    try:
        options, unknown = build_parser().parse_known_args(arguments)
    except SystemExit:
        return None
    if unknown:
        command = f"incspec {options.command}"
        raise InputError(f"`{command}` does not take {unknown[0]}. See `{command} --help`.")
    return vars(options)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="incspec",
        description="Spectral embeddings that stay up to date, each step with an error bound.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"incspec {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, declare, summary in (
        ("graph", _graph, "embed a graph from edge lists"),
        ("pca", _pca, "track the principal components of a table"),
        ("matrix", _matrix, "track a matrix's eigenvectors or singular vectors"),
        ("ssa", _ssa, "track the singular spectrum of a time series"),
        ("update", _update, "take one more step for each file"),
        ("branch", _branch, "start a new store from a step, with the same settings or others"),
        ("info", _shown, "show a store's settings and its newest step"),
        ("history", _shown, "list a store's steps"),
        ("export", _export, "write a step as CSV, Parquet, NumPy, zarr or word2vec"),
        ("neighbors", _neighbors, "list the nodes most like some nodes, or links to recommend"),
        ("transform", _transform, "give new rows their scores in a PCA store, without adding them"),
        ("verify", _verify, "check every checksum in a store"),
        ("prune", _prune, "free the arrays of old steps, and keep their history"),
        ("report", _report, "write one offline page about a run"),
        ("forecast", _forecast, "continue the series of an SSA store"),
        ("plan", _plan, "show the memory and the storage that a graph will need"),
        ("demo", _demo, "track a real network and write its report"),
    ):
        description = f"{summary[0].upper()}{summary[1:]}."
        declare(commands.add_parser(name, help=summary, description=description))
    return parser


def _graph(parser: argparse.ArgumentParser) -> None:
    _sources(parser, "edge lists")
    add = parser.add_argument_group("the graph", _COLUMNS).add_argument
    add("--source", metavar="COL", help="one end of each edge")
    add("--target", metavar="COL", help="its other end")
    add("--time", metavar="COL[,COL]", help="when it came, or date and time; none ignores times")
    add(
        "--weight",
        metavar="COL",
        help="its weight; repeated edges then add up; none for no weights",
    )
    add("--dim", metavar="D", type=values.whole, help="node features of this width, such as 128")
    add("--tau", metavar="X|auto", type=values.number_or_auto, help="regularisation (mean degree)")
    add("--window", metavar="DURATION", help="edges expire after this long, such as 30d")
    add("--largest-component", action="store_true", help="keep only the largest component")
    add("--drop-isolated", action="store_true", help="a node leaves with its last edge")
    add("--directed", action="store_true", help="edges run from source to target")
    add("--bipartite", action="store_true", help="sources and targets are two sets of nodes")
    _tracking(parser, timed=True)


def _pca(parser: argparse.ArgumentParser) -> None:
    _sources(parser, "tables or matrices")
    add = parser.add_argument_group("the table", _COLUMNS).add_argument
    add("--columns", metavar="COL", nargs="+", help="the columns to use, such as a,b,5-9 (all)")
    add("--time", metavar="COL", help="the column of times, for --every")
    add("--no-center", dest="center", action="store_false", help="do not subtract the mean")
    add("--standardize", "--standardise", action="store_true", help="give every column variance 1")
    add("--window", metavar="ROWS", type=values.whole, help="keep only the newest rows")
    _tracking(parser, timed=True)
    parser.epilog = "--clusters groups the columns, not the rows. For rows, cluster their scores."


def _matrix(parser: argparse.ArgumentParser) -> None:
    _sources(parser, "a matrix, then any to add to it")
    add = parser.add_argument_group("the matrix").add_argument
    add("--singular", action="store_true", help="singular vectors, even if it is symmetric")
    add("--perturbation", choices=("gaussian", "rank-one"), help="what kind the updates are")
    _tracking(parser, timed=False)


def _ssa(parser: argparse.ArgumentParser) -> None:
    _sources(parser, "a series")
    add = parser.add_argument_group("the series", _COLUMNS).add_argument
    add("--column", metavar="COL", help="the values")
    add("--time", metavar="COL[,COL]", help="the timestamps, or date and time; none ignores them")
    add("--window", metavar="W", type=values.whole, required=True, help="the number of lags")
    add("--length", metavar="N", type=values.whole, help="keep only the newest points (all)")
    add("--resample", metavar="SPAN[/STRIDE]", help="take means first, such as 30min/20min")
    _tracking(parser, timed=True)


def _update(parser: argparse.ArgumentParser) -> None:
    _store(parser)
    add = parser.add_argument
    add("files", metavar="FILE", nargs="+", help="read like the store's first input")
    add("--remove", action="store_true", help="take the files' edges, rows or entries away")
    add("--remove-nodes", action="store_true", help="the files list ids that leave a graph")
    add("--side", choices=("left", "right"), help="of those ids, in a bipartite graph (left)")
    add("--again", action="store_true", help="apply a file even if it was applied before")
    add("--at", metavar="TIME", help="for a graph, the time of the step and of edges without one")
    _limits(parser.add_argument_group("accuracy"))
    _reading(parser)
    _placement(parser)


def _branch(parser: argparse.ArgumentParser) -> None:
    _store(parser)
    parser.add_argument("new", metavar="NEW", help="the new store; the old one is only read")
    parser.epilog = "A setting that is not given stays as it is in STORE, whatever its default."
    _step(parser)
    _embedding(parser)
    add = parser.add_argument_group("for one kind of store").add_argument
    add("--dim", metavar="D", type=values.whole, help="a graph's node features of this width")
    add("--tau", metavar="X|auto", type=values.number_or_auto, help="a graph's regularisation")
    add("--standardize", "--standardise", action="store_true", help="for PCA")
    _placement(parser)


def _shown(parser: argparse.ArgumentParser) -> None:
    _store(parser)
    parser.add_argument("--json", dest="as_json", action="store_true", help="all of it, as JSON")


def _export(parser: argparse.ArgumentParser) -> None:
    _store(parser)
    parser.add_argument("--what", choices=EXPORTS, help="the table to write (embedding)")
    parser.add_argument("--side", choices=_SIDES, help="right for a graph's targets (left)")
    _table(parser)


def _neighbors(parser: argparse.ArgumentParser) -> None:
    _store(parser)
    add = parser.add_argument
    add("ids", metavar="ID", nargs="+", help="the nodes to ask about")
    add("-k", metavar="K", type=values.whole, help="so many for each (10)")
    add("--recommend", action="store_true", help="the best link scores among the nodes not linked")
    add("--side", choices=_SIDES, help="right if the ids are targets (left)")
    add("--among", choices=_SIDES, help="the side of a bipartite graph to search (their own)")
    _output(parser, ("csv", "parquet"))
    _step(parser)


def _transform(parser: argparse.ArgumentParser) -> None:
    _store(parser)
    parser.add_argument("files", metavar="FILE", nargs="+", help="read as for `update`")
    _output(parser)
    _step(parser)
    _reading(parser)


def _forecast(parser: argparse.ArgumentParser) -> None:
    _store(parser)
    parser.add_argument("--horizon", metavar="H", type=values.whole, help="points (one window)")
    _table(parser)


def _verify(parser: argparse.ArgumentParser) -> None:
    _store(parser)
    parser.add_argument("--deep", action="store_true", help="recompute the newest residual too")


def _prune(parser: argparse.ArgumentParser) -> None:
    _store(parser)
    parser.add_argument(
        "--keep",
        metavar="RULE",
        type=values.keep_rule,
        nargs="+",
        action="extend",
        required=True,
        help="N or last:N for the newest N steps, every:N for each Nth, steps:0,7-9 by number",
    )


def _report(parser: argparse.ArgumentParser) -> None:
    _store(parser)
    parser.add_argument("-o", "--output", metavar="FILE", help="the page (report.html)")


def _plan(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--nodes", metavar="N", type=values.whole, required=True, help="of both sides, if two")
    add("--edges", metavar="M", type=values.whole, required=True, help="distinct edges")
    add("--dim", metavar="D", type=values.whole, help="as for `incspec graph`")
    add("--rank", metavar="N|auto", type=values.whole_or_auto, help="likewise (auto)")
    add("--directed", action="store_true", help="each node then has two rows")
    add("--weighted", action="store_true", help="edges have weights")
    add("--window", metavar="DURATION", help="edges expire, and so have times")
    add("--workers", metavar="W", type=values.whole, help="of one thread each (none: threads here)")
    add("--memory-limit", metavar="SIZE", help="also plan for this much in each process")
    add("--json", dest="as_json", action="store_true", help="in bytes, as JSON")


def _demo(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="FOLDER", help="for the store and the page (incspec-demo)")


def _store(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE", help="a path or an s3:// URL")


def _sources(parser: argparse.ArgumentParser, what: str) -> None:
    add = parser.add_argument
    add("files", metavar="FILE", nargs="+", help=f"{what}: paths, globs, URLs, or - for stdin")
    add("--store", metavar="STORE", required=True, help="the new store: a path or an s3:// URL")


def _table(parser: argparse.ArgumentParser) -> None:
    _output(parser)
    add = parser.add_argument
    add("--components", metavar="LIST", type=values.components, help="of an SSA, such as 0,2-3")
    _step(parser)


def _output(parser: argparse.ArgumentParser, forms: Sequence[str] = _FORMS) -> None:
    add = parser.add_argument
    add("-o", "--output", metavar="FILE", help="the file to write (standard output)")
    add("--format", dest="form", choices=forms, help="if the file's name does not tell")


def _step(parser: argparse.ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    add("--step", metavar="N", type=values.whole, help="from 0; -2 is the last but one (newest)")
    add("--at", metavar="TIME", help="the last step at or before this time")


def _embedding(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the embedding")
    add = group.add_argument
    add("--rank", metavar="N|auto", type=values.whole_or_auto, help="its columns (auto)")
    add("--eps", metavar="X", type=values.number, help="the error bound to reach (1e-3)")
    add("--tol", metavar="X", type=values.number, help="or the residual to reach; needs no gap")
    add("--clusters", metavar="N|auto", type=values.whole_or_auto, help="auto: as many as the rank")
    add("--solver", metavar="NAME", help="chebyshev (default), subspace, krylov or lobpcg")
    add("--seed", metavar="N", type=values.whole, help="for all that is random (0)")
    _limits(group)


def _tracking(parser: argparse.ArgumentParser, timed: bool) -> None:
    _embedding(parser)
    group = parser.add_argument_group("replay", "Without these flags, each file is one step.")
    group.add_argument(
        "--initial", metavar="FRACTION", type=values.number, help="the share of rows in step 0"
    )
    add = group.add_mutually_exclusive_group().add_argument
    add("--batch", metavar="ROWS", type=values.whole, help="a step for every so many rows")
    if timed:
        add("--every", metavar="DURATION", help="a step for each period, such as 6h or 7d")
    _reading(parser)
    _placement(parser)


def _limits(group: Any) -> None:
    add = group.add_argument
    add("--strict", action="store_true", help="fail rather than store a step that is not converged")
    add("--max-iterations", metavar="N", type=values.whole, help="the work limit of one solve")


def _reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading files", "Needed only if a message asks.").add_argument
    add("--delimiter", metavar="CHAR", help="between columns: one character, tab or space")
    add("--header", action=argparse.BooleanOptionalAction, help="whether a row names the columns")
    add("--skip-rows", metavar="N", type=values.whole, help="lines above the table")
    add("--comment", metavar="CHARS|none", help="what begins a comment line")
    add("--encoding", metavar="NAME", help="such as utf-8 or cp1252")
    add("--decimal", metavar=".|,", help="the decimal mark")
    add("--date-order", metavar="dmy|mdy|ymd", help="of day, month and year")
    add("--time-unit", metavar="UNIT", help="of numeric times: s, ms, us, ns, d, excel or year")
    add("--time-zone", metavar="NAME", help="of times that name none (UTC)")
    add("--last-line", metavar="keep|drop", help="for a last line that looks cut off, or a total")
    add("--sheet", metavar="NAME", help="of a workbook (the first)")


def _placement(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("where it runs", "By default, on threads in this process.")
    add = group.add_argument
    add("--workers", metavar="N", type=values.whole, help="start a local cluster")
    add("--memory-limit", metavar="SIZE", help="for each worker, or this process, such as 2GB")
    add("--scheduler", metavar="ADDRESS", help="use a running dask cluster")
    add("--blocks", metavar="N", type=values.whole, help="cut the rows into at least N blocks")
