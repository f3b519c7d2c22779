"""The manual's examples run, and its links lead somewhere."""

import gzip
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "storage/SPECIFICATION.md"]


def examples(page, languages="python|sh"):
    return re.findall(rf"^```({languages})\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    namespace = {}
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        else:
            done = subprocess.run(["bash", "-euc", code], capture_output=True, text=True)
            assert done.returncode == 0, done.stderr


def test_the_readme_opens_with_a_job_that_runs(data_file, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    for name, source in (("friends", "edges"), ("countries", "labels")):
        with gzip.open(data_file(f"labelled/lastfm-{source}.csv.gz")) as packed:
            Path(f"{name}.csv").write_bytes(packed.read())
    ((_, session), (_, code)) = examples(ROOT / "README.md", "console|py")
    for command, shown in re.findall(r"^\$ (.*)\n([^$]*)", session, re.MULTILINE):
        printed = subprocess.run(command.split(), capture_output=True, text=True, check=True).stdout
        assert re.sub(r"\d\.\d+", "", printed) == re.sub(r"\d\.\d+", "", shown)
    exec(code, {})
    promised = float(re.search(r"# (0\.\d+)", code)[1])
    assert float(capsys.readouterr().out.split()[0]) == pytest.approx(promised, abs=0.01)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]
