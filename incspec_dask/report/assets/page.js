// Puts the page together, and ties it to the slider.

const KINDS = {
  graph: { title: "evolving graph", row: "node", size: "edges" },
  pca: { title: "principal components", row: "column", size: "samples" },
  matrix: { title: "matrix", row: "row" },
  ssa: { title: "singular spectrum analysis", row: "lag", size: "points" },
};
const MOST_IN_LEGEND = 16;
const FRAME_MILLISECONDS = 250;

const data = JSON.parse(byId("data").textContent);
const { timeline, embedding } = data;
const kind = KINDS[data.kind];
const slider = byId("slider");
const scatter = new Scatter(byId("scatter"), embedding);

function fillSummary() {
  const newest = timeline.steps.at(-1);
  const converged = timeline.statuses.converged ?? 0;
  const tile = (name, text, alarm) =>
    element("div", "card", element("dt", "", name), element("dd", alarm ? "alarm" : "", text));
  const worst = Math.max(...timeline.steps.map((row) => row.error_bound));
  byId("kind").textContent = kind.title;
  for (const [name, text] of Object.entries(data.settings)) {
    byId("settings").append(element("li", "", `${name} `, element("b", "", text)));
  }
  byId("totals").append(
    tile(`${kind.row}s`, counted(newest.rows)),
    kind.size ? tile(kind.size, counted(newest[kind.size])) : "",
    tile("rank", String(newest.rank)),
    tile("steps converged", `${counted(converged)} of ${counted(timeline.count)}`, converged < timeline.count),
    tile("largest error bound", worst.toExponential(1), worst > data.eps),
    tile(timeline.count > 1 ? "median update" : "first solve", duration(timeline.median_update)),
  );
  const of = `of ${counted(timeline.count)} steps`;
  byId("thinning").textContent = [
    embedding.frames.length < timeline.count && `The slider stops at ${embedding.frames.length} ${of}.`,
    timeline.pruned && `${counted(timeline.pruned)} are pruned.`,
    timeline.steps.length < timeline.count &&
      `The charts draw ${counted(timeline.steps.length)} ${of}, the least accurate and the slowest among them.`,
  ].filter(Boolean).join(" ");
}

function setUpViews() {
  const { coordinates } = embedding;
  const [across, up, spread, directions] = ["across", "up", "spread", "directions"].map(byId);
  // The first coordinate of a graph only follows the degree, and that of a series its level.
  const first = ["graph", "ssa"].includes(data.kind) && coordinates > 2 ? 1 : 0;
  [across, up].forEach((menu, offset) => {
    for (let i = 0; i < coordinates; i++) menu.append(new Option(`x${i + 1}`, i));
    menu.value = Math.min(first + offset, coordinates - 1);
  });
  byId("spread-control").hidden = !embedding.spread;
  spread.checked = embedding.spread;
  directions.checked = data.kind === "graph" && coordinates > 2;
  const look = () => {
    across.disabled = up.disabled = spread.checked;
    scatter.look({
      across: spread.checked ? coordinates : +across.value,
      up: spread.checked ? coordinates + 1 : +up.value,
      directions: directions.checked,
    });
  };
  for (const control of [across, up, spread, directions]) control.onchange = look;
  look();
}

function showClusters({ clusters, sizes, lengths }, row) {
  const share = lengths.length < row.rows ? `A sample of ${counted(lengths.length)} of the` : "All";
  byId("embedding-note").textContent =
    `${share} ${counted(row.rows)} ${kind.row}s, aligned from step to step. Point at one to see its id.`;
  const items = (clusters ?? []).slice(0, MOST_IN_LEGEND).map((number, i) =>
    element("li", "", swatch(clusterColour(number)), `cluster ${number} (${counted(sizes[i])})`),
  );
  if (clusters?.length > items.length) items.push(element("li", "", `and ${clusters.length - items.length} more`));
  byId("clusters").replaceChildren(...items);
}

function showMovers({ movers = [], since, clusters }) {
  byId("movement-note").textContent =
    since === undefined
      ? "There is no earlier step to compare with."
      : `${movers.length ? "Distance in the aligned embedding" : "Nothing has moved"} since step ${since}.`;
  const names = movers.length ? [kind.row, ...(clusters ? ["cluster"] : []), "distance", ""] : [];
  byId("movers-head").replaceChildren(...names.map((name) => element("th", "", name)));
  const rows = movers.map(({ id, cluster, movement }) => {
    const bar = element("div", "bar");
    bar.style.width = `${(100 * movement) / movers[0].movement}%`;
    const name = element("td", "", id);
    name.title = id;
    const group = clusters ? [element("td", "", swatch(clusterColour(cluster)), String(cluster))] : [];
    return element("tr", "", name, ...group, element("td", "", short(movement, 2)), element("td", "", bar));
  });
  byId("movers").replaceChildren(...rows);
}

function setUpSlider() {
  const { frames } = scatter;
  const goTo = (position) => {
    slider.value = position;
    showFrame();
  };
  const onPick = (step) => goTo(frames.indexOf(nearest(frames, (frame) => Math.abs(frame.step - step))));
  const charts = historyPanels(data).map((panel) => new Chart(byId("charts"), { ...panel, onPick }));
  const components = data.kind === "pca" && new Chart(byId("lead"), componentsPanel());
  if (components) charts.push(new Chart(byId("lead"), { ...explainedPanel(data), onPick }));
  if (data.series) new Chart(byId("lead"), seriesPanel(data.series));

  function showFrame() {
    const frame = frames[slider.value];
    const row = timeline.steps.find(({ step }) => step === frame.step);
    const time = row.time && row.time.slice(0, 16).replace("T", " ");
    const facts = [time, `rank ${row.rank}`, row.status, `bound ${row.error_bound.toExponential(1)}`];
    byId("moment").replaceChildren(element("b", "", `Step ${row.step}`), ` · ${facts.filter(Boolean).join(" · ")}`);
    scatter.show(slider.value);
    showClusters(frame, row);
    showMovers(frame);
    for (const chart of charts) chart.mark(row.step);
    if (components) components.show(componentTraces(row));
  }

  let timer = null;
  const stop = () => {
    clearInterval(timer);
    timer = null;
    byId("play").textContent = "Play";
  };
  const atEnd = () => +slider.value === frames.length - 1;
  byId("play").onclick = () => {
    if (timer) return stop();
    if (atEnd()) goTo(0);
    byId("play").textContent = "Pause";
    timer = setInterval(() => (atEnd() ? stop() : goTo(+slider.value + 1)), FRAME_MILLISECONDS);
  };
  slider.oninput = showFrame;
  slider.max = frames.length - 1;
  slider.disabled = byId("play").disabled = frames.length < 2;
  goTo(frames.length - 1);
}

fillSummary();
setUpViews();
setUpSlider();
