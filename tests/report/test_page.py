import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from incspec_dask import open_run, track_graph, track_matrix, track_pca, track_ssa
from incspec_dask.cli.main import main
from incspec_dask.report import frames, timeline
from incspec_dask.store.opening import open_store
from tests.samples import HOSTILE_IDS, block_model, hostile_edges, low_rank_rows, wave

ActionChains = pytest.importorskip("selenium.webdriver").ActionChains
HOME = "\ue011"  # the key, in the WebDriver protocol
EDGES, COMMUNITY = block_model([40, 30, 20], 1200)


def gappy_series():
    series = pd.Series(
        wave(np.arange(240) ** 1.05), pd.date_range("2024-03-01", periods=240, freq="h")
    )
    return series.mask(np.arange(240) == 50)


RUNS = {
    "graph": lambda s: track_graph(EDGES, s, rank=3, clusters=3, initial=0.5, batch=200),
    "pca": lambda s: track_pca(low_rank_rows(90), s, rank=3, batch=30),
    "matrix": lambda s: track_matrix(low_rank_rows(30), s, rank=2, batch=10),
    "ssa": lambda s: track_ssa(gappy_series(), s, window=24, rank=2, initial=0.8, batch=17),
}
ODD_RUNS = {
    "one edge": lambda s: track_graph([(1, 2)], s, rank=1, clusters=1),
    "tied": lambda s: track_matrix(np.eye(9), s, rank=3),
    "no variance": lambda s: track_pca(np.ones((4, 3)), s, rank=1, batch=2),
    "no forecast": lambda s: track_ssa(low_rank_rows(30)[:, 0], s, window=3, rank=3),
}


def report(store):
    page = store.with_name("report.html")
    assert main(["report", str(store), "-o", str(page)]) == 0
    return page


def data_of(page):
    text = re.search(r'type="application/json">(.*?)</script>', page.read_text("utf-8"))[1]
    return json.loads(text, parse_constant=pytest.fail)


def text_of(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
    return browser.execute_script(script, selector)


def picture(browser):
    return browser.execute_script("return document.getElementById('scatter').toDataURL()")


def assert_sound(browser):
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    drawn = browser.execute_script("return document.querySelector('main').outerHTML")
    assert not re.search("NaN|undefined|Infinity|null", drawn)


@pytest.mark.parametrize("kind", RUNS)
def test_the_slider_moves_the_embedding_without_a_console_error(browser, tmp_path, kind):
    RUNS[kind](tmp_path / "s").close()
    browser.get(report(tmp_path / "s").as_uri())
    assert text_of(browser, "#moment b") == [f"Step {len(open_run(tmp_path / 's')) - 1}"]
    newest = picture(browser)
    browser.find_element("id", "slider").send_keys(HOME)
    assert text_of(browser, "#moment b") == ["Step 0"]
    first = picture(browser)
    assert first != newest
    browser.find_element("id", "directions").click()
    assert picture(browser) != first
    browser.find_element("css selector", "#charts svg").click()
    assert text_of(browser, "#moment b") != ["Step 0"]
    assert len(text_of(browser, "svg:has(path)")) == len(text_of(browser, "svg")) - (
        kind == "graph"
    )
    assert len(text_of(browser, "#charts svg")) == 5 + (kind == "graph")
    assert_sound(browser)


@pytest.mark.filterwarnings("ignore::incspec_dask.ConvergenceWarning")
@pytest.mark.parametrize("name", ODD_RUNS)
def test_degenerate_runs_are_drawn(browser, tmp_path, name):
    ODD_RUNS[name](tmp_path / "s").close()
    browser.get(report(tmp_path / "s").as_uri())
    assert text_of(browser, "#moment b")
    assert_sound(browser)


def test_the_page_holds_the_aligned_rows_and_those_that_moved_most(browser, tmp_path):
    RUNS["graph"](tmp_path / "s").close()
    step = open_run(tmp_path / "s")[-1]
    browser.get(report(tmp_path / "s").as_uri())
    columns, lengths, labels = browser.execute_script(
        "const {columns, lengths, labels} = scatter.frame;"
        "return [columns.map(c => [...c]), [...lengths], [...labels]]"
    )
    assert pytest.approx(np.asarray(step.aligned), abs=1e-4) == (np.array(columns[:3]) * lengths).T
    assert labels == step.labels.tolist()
    most = step.ids[np.argsort(-step.movement)[:10]]
    assert text_of(browser, "#movers td:first-child") == list(map(str, most))


def test_the_search_box_shows_a_nodes_neighbours_and_path_on_a_map(browser, tmp_path):
    table = pd.DataFrame(EDGES, columns=["source", "target"]).map("user {}".format)
    table["time"] = pd.date_range("2024-01-01", periods=len(table), freq="8h")
    with track_graph(table, tmp_path / "s", dim=16, initial=0.5, batch=200) as tracker:
        step = tracker.update(remove_nodes=["user 89"])
    page = report(tmp_path / "s")
    assert "user 89" not in page.read_text("utf-8")
    browser.get(page.as_uri())
    assert "2025-01" in text_of(browser, "#charts text") and "Residual" in text_of(browser, "h2")
    columns = browser.execute_script("return scatter.frame.columns.map(c => [...c])")
    places, community = np.array(columns[-2:]).T, COMMUNITY[[int(i[5:]) for i in step.ids]]
    closest = np.linalg.norm(places - places[:, None], axis=2).argsort(axis=1)[:, 1]
    assert np.mean(community[closest] == community) > 0.8

    before = picture(browser)
    browser.find_element("id", "search").send_keys("user 42")
    assert text_of(browser, "#neighbors button") == step.neighbors("user 42", 8).index.tolist()
    path = browser.execute_script("return finder.chart.traces[0].points.map(([, y]) => y)")
    rows = tracker.run.trajectory("user 42").to_numpy()
    assert path == pytest.approx(rows @ rows[-1], abs=1e-3) and picture(browser) != before
    browser.find_element("id", "search").send_keys("?")
    assert "No node has this id" in text_of(browser, "#finder-note")[0]
    assert_sound(browser)


def test_a_pca_shows_its_samples(browser, tmp_path):
    step = RUNS["pca"](tmp_path / "s").step
    browser.get(report(tmp_path / "s").as_uri())
    drawn = browser.execute_script("return unpack(data.scores).map(c => [...c])")
    np.testing.assert_allclose(np.transpose(drawn), step.transform(low_rank_rows(90)), atol=1e-3)
    assert browser.find_element("id", "scores-plot").is_displayed()


def test_a_series_of_one_step_zooms_and_has_no_chart_over_steps(browser, tmp_path):
    track_ssa(5 + wave(np.arange(3000)), tmp_path / "s", window=48, rank=3).close()
    browser.get(report(tmp_path / "s").as_uri())
    assert text_of(browser, "#components h2") == ["Component 0", "Components 1 and 2"]
    assert text_of(browser, "#charts h2") == ["Spectrum"]

    def segments():
        script = "return document.querySelector('#components path').getAttribute('d')"
        return browser.execute_script(script).count("L")

    first, chart = segments(), browser.find_element("css selector", "#lead svg")
    ActionChains(browser).drag_and_drop_by_offset(chart, -200, 0).perform()
    assert 10 < segments() < first / 4 < 100
    browser.find_element("xpath", "//button[.='All']").click()
    assert segments() > 900
    assert_sound(browser)


def test_ids_stay_text(browser, tmp_path):
    store = tmp_path / "<b>$s"
    with track_graph(hostile_edges(), store, rank=2, clusters=2) as tracker:
        tracker.update(add=[(HOSTILE_IDS[1], HOSTILE_IDS[7]), (HOSTILE_IDS[2], HOSTILE_IDS[8])])
    browser.get(report(store).as_uri())
    assert set(text_of(browser, "#movers td:first-child")) >= set(HOSTILE_IDS[7:9])
    assert browser.title.startswith("<b>$s") and not text_of(browser, "img, h1 b")
    assert browser.execute_script("return window.hacked") is None
    assert_sound(browser)


def test_pruned_steps_stay_in_the_charts_and_leave_the_slider(tmp_path):
    RUNS["graph"](tmp_path / "s").close()
    run = open_run(tmp_path / "s")
    run.prune([1])
    data = data_of(report(tmp_path / "s"))
    assert [row["step"] for row in data["timeline"]["steps"]] == [0, 1, 2, 3]
    assert [(f["step"], f.get("since")) for f in data["embedding"]["frames"]] == [(1, None), (3, 1)]
    moved = np.linalg.norm(run[3].aligned - run[1].aligned, axis=1).max()
    assert data["embedding"]["frames"][1]["movers"][0]["movement"] == pytest.approx(moved, 1e-5)


def test_a_long_run_with_long_ids_stays_under_10_mb_and_keeps_its_worst_step(tmp_path, monkeypatch):
    edges, _ = block_model([400] * 9, 30_000)
    names = np.array([f"{node}{'😀' * 99}" for node in range(3600)], object)
    with track_graph(names[edges], tmp_path / "s", rank=9, clusters=9):
        record = open_store(tmp_path / "s").record(0)
    generator, count = np.random.default_rng(0), 5000

    def repeated(_, index):
        """The one real step at every index, each with a rotation and a bound of its own."""
        bound = 0.5 if index == 1234 else 1e-3 * generator.random()
        summary = record.summary | {"step": index, "error_bound": bound}
        results = {"rotation": np.roll(np.eye(9), index, 0), "eigenvalues": generator.random(60)}
        return replace(record, index=index, summary=summary, results=record.results | results)

    store_type = type(open_store(tmp_path / "s"))
    monkeypatch.setattr(store_type, "newest", lambda _: count - 1)
    monkeypatch.setattr(store_type, "record", repeated)
    page = report(tmp_path / "s")
    data = data_of(page)
    assert page.stat().st_size < 10e6
    assert len(data["embedding"]["ids"]) == frames.MOST_POINTS
    steps = [row["step"] for row in data["timeline"]["steps"]]
    assert {0, 1234, count - 1} <= set(steps)
    assert len(steps) <= timeline.MOST_STEPS + frames.MOST_FRAMES
