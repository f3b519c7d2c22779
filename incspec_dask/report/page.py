"""One page with its data, script and styles inside it."""

import base64
import hashlib
import json
import os
from html import escape
from importlib.resources import files
from string import Template

from incspec_dask import __version__
from incspec_dask.report.cast import Cast
from incspec_dask.report.frames import embedding_frames
from incspec_dask.report.scores import scores_view
from incspec_dask.report.series import series_view
from incspec_dask.report.timeline import timeline
from incspec_dask.results.output import whole_file
from incspec_dask.results.run import Run
from incspec_dask.results.text import for_json, for_terminal, setting_texts, shortened

_SCRIPTS = ("format.js", "chart.js", "scatter.js", "finder.js", "series.js", "panels.js", "page.js")


def write_report(run: Run, output: str | os.PathLike[str]) -> None:
    with whole_file(output) as file:
        file.write(_render(run).encode())


def _render(run: Run) -> str:
    newest = run[-1]
    rows = run._rows()[: newest.index + 1]  # a writer may have gone on meanwhile
    settings, kind = newest._settings, newest._settings["kind"]
    title = shortened(for_terminal(os.path.basename(str(run.location))))
    kept = [row["step"] for row in rows if not row["pruned"]]
    embedding = embedding_frames(Cast(run, newest, rows), kept)
    data = {
        "kind": kind,
        "eps": settings["eps"],
        "tol": settings.get("tol"),
        "sided": "right_vectors" in newest._results,
        "settings": setting_texts(settings),
        "timeline": timeline(run, rows, [frame["step"] for frame in embedding["frames"]]),
        "embedding": embedding,
        "series": series_view(newest) if kind == "ssa" else None,
        "scores": scores_view(newest) if kind == "pca" else None,
    }
    text = json.dumps(for_json(data), separators=(",", ":"), ensure_ascii=False)
    script, style = "\n".join(map(_asset, _SCRIPTS)), _asset("page.css")
    return Template(_asset("page.html")).substitute(
        title=escape(title),
        version=__version__,
        # Without "<", no id can close the element that holds the data.
        data=text.replace("<", "\\u003c"),
        script=script,
        script_hash=_hash(script),
        style=style,
        style_hash=_hash(style),
    )


def _asset(name: str) -> str:
    return files(__package__).joinpath("assets", name).read_text(encoding="utf-8")


def _hash(text: str) -> str:
    """For the page's security policy, which lets nothing else run or load."""
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
