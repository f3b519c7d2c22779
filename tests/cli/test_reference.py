import argparse
import inspect
import re
from pathlib import Path

import incspec_dask
from incspec_dask.api.graph import GraphTracker
from incspec_dask.api.matrix import MatrixTracker
from incspec_dask.api.pca import PcaTracker
from incspec_dask.api.ssa import SsaTracker
from incspec_dask.cli.parser import build_parser
from incspec_dask.inputs.options import READ_OPTIONS
from incspec_dask.results.kinds import step_type
from incspec_dask.tracking.settings import SETTING_NAMES

DOCS = Path(__file__).parents[2] / "docs"
REFERENCE = (DOCS / "reference.md").read_text(encoding="utf-8")
KINDS = ["graph", "pca", "matrix", "ssa"]


def code_words(text):
    return set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`\n]+)`", text))))


def commands():
    actions = build_parser()._actions
    return next(a.choices for a in actions if isinstance(a, argparse._SubParsersAction))


def flags(parser):
    return {flag for action in parser._actions for flag in action.option_strings}


def test_the_reference_names_every_command_and_flag_and_no_other():
    real = flags(build_parser()).union(*map(flags, commands().values()))
    named = {word for word in code_words(REFERENCE) if re.match(r"--?[a-z]", word)}
    assert named - {"-m"} == real  # that one is Python's
    assert all(f"`incspec {name}" in REFERENCE for name in commands())


def test_the_reference_names_all_of_the_public_api():
    public = [getattr(incspec_dask, name) for name in incspec_dask.__all__]
    trackers = [GraphTracker, PcaTracker, MatrixTracker, SsaTracker]
    names = {*incspec_dask.__all__, *SETTING_NAMES, *READ_OPTIONS}
    for item in [*public, *(tracker.update for tracker in trackers)]:
        if inspect.isfunction(item) or hasattr(item, "fit"):
            names |= set(inspect.signature(item).parameters) - {"self"}
    for item in [incspec_dask.Run, *trackers, *map(step_type, KINDS)]:
        names |= {name for name in dir(item) if not name.startswith("_")} - {"problem_type"}
    assert names - code_words(REFERENCE) == set()


def test_the_manual_explains_every_history_column(built):
    columns = {
        name for kind in KINDS for name in incspec_dask.open_run(built / f"{kind}.zarr").history()
    }
    assert columns - code_words((DOCS / "results.md").read_text(encoding="utf-8")) == set()


def test_every_option_for_reading_has_a_flag():
    for name in [*KINDS, "update"]:
        assert {action.dest for action in commands()[name]._actions} >= set(READ_OPTIONS)
