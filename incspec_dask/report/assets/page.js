// Puts the page together, and ties it to the slider.

const KINDS = {
  graph: { title: "evolving graph", row: "node", size: "edges" },
  pca: { title: "principal components", row: "column", size: "samples" },
  matrix: { title: "matrix", row: "row" },
  ssa: { title: "singular spectrum analysis", row: "lag", size: "points" },
};
const OVERVIEWS = { map: "map (t-SNE)", spread: "spread clusters", axes: "" };
const GOALS = {
  eps: { name: "ε", column: "error_bound", title: "Error bound", note: "The distance to the exact subspace is at most this." },
  tol: { name: "tol", column: "residual", title: "Residual", note: "No stored vector has a larger one, relative to the matrix." },
};
const MOST_IN_LEGEND = 16;
const FRAME_MILLISECONDS = 250;

const data = JSON.parse(byId("data").textContent);
const { timeline, embedding } = data;
const kind = KINDS[data.kind];
const slider = byId("slider");
const goal = (data.goal = data.tol ? { ...GOALS.tol, value: data.tol } : { ...GOALS.eps, value: data.eps });
const bipartite = "bipartite" in data.settings;
const alone = embedding.frames.length === 1;
const stepPlaces = stepAxis(timeline.steps);
const keyOf = (name, target) => (target ? `${name} (target)` : name);
const drawnKey = (row) => keyOf(embedding.ids[row], row >= embedding.sources);
const scatter = new Scatter(byId("scatter"), {
  frames: embedding.frames.map(unpackFrame),
  colour: ({ labels }, row) => clusterColour(labels ? labels[row] : +(row >= embedding.sources)),
  describe: ({ labels }, row) => [drawnKey(row), ...(labels ? [`cluster ${labels[row]}`] : [])],
  squares: embedding.sources,
  onPick: (row) => finder?.find(drawnKey(row)),
});

function fillSummary() {
  const newest = timeline.steps.at(-1);
  const converged = timeline.statuses.converged ?? 0;
  const tile = (name, text, alarm) =>
    element("div", "card", element("dt", "", name), element("dd", alarm ? "alarm" : "", text));
  const worst = Math.max(...timeline.steps.map((row) => row[goal.column]));
  byId("kind").textContent = kind.title;
  for (const [name, text] of Object.entries(data.settings)) {
    byId("settings").append(element("li", "", `${name} `, element("b", "", text)));
  }
  byId("totals").append(
    tile(bipartite ? "sources" : `${kind.row}s`, counted(newest.rows)),
    bipartite ? tile("targets", counted(newest.right_nodes)) : "",
    kind.size ? tile(kind.size, counted(newest[kind.size])) : "",
    data.settings.dim ? tile("dimensions", data.settings.dim) : tile("rank", String(newest.rank)),
    tile("steps converged", `${counted(converged)} of ${counted(timeline.count)}`, converged < timeline.count),
    tile(`${timeline.count > 1 ? "largest " : ""}${goal.title.toLowerCase()}`, worst.toExponential(1), worst > goal.value),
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
  const { coordinates, first, overview, features } = embedding;
  const [across, up, spread, directions] = ["across", "up", "spread", "directions"].map(byId);
  [across, up].forEach((menu, offset) => {
    for (let i = 0; i < coordinates; i++) menu.append(new Option(`x${i + 1}`, i));
    menu.value = Math.min(first + offset, coordinates - 1);
  });
  byId("embedding-title").textContent = features ? "Features" : data.kind === "pca" ? "Loadings" : "Embedding";
  byId("spread-name").textContent = OVERVIEWS[overview];
  byId("spread-control").hidden = overview === "axes";
  byId("directions-control").hidden = features;
  spread.checked = overview !== "axes";
  directions.checked = features || (data.kind === "graph" && coordinates > 2);
  const look = () => {
    across.disabled = up.disabled = spread.checked;
    scatter.look({
      across: spread.checked ? coordinates : +across.value,
      up: spread.checked ? coordinates + 1 : +up.value,
      directions: directions.checked,
      plain: spread.checked && overview === "map",
    });
  };
  for (const control of [across, up, spread, directions]) control.onchange = look;
  look();
}

// Paths are known in the overview alone, so choosing a node goes there.
function setUpFinder() {
  const { coordinates, first, overview } = embedding;
  const home = overview === "axes" ? [first, Math.min(first + 1, coordinates - 1)] : [coordinates, coordinates + 1];
  const onChoose = (node) => {
    if (node !== null) {
      byId("spread").checked = overview !== "axes";
      byId("directions").checked = true;
      if (overview === "axes") [byId("across").value, byId("up").value] = home;
    }
    byId("movement").hidden = node !== null || alone;
    byId("spread").onchange();
  };
  const newest = timeline.steps.at(-1);
  const total = newest.rows + (newest.right_nodes ?? 0);
  const made = new Finder(embedding.finder, { total, sided: bipartite, steps: timeline.steps, x: stepPlaces, onChoose });
  scatter.overlay = ({ across, up, directions }) =>
    made.chosen !== null && directions && across === home[0] && up === home[1]
      ? (pen, place) => made.draw(pen, place, scatter.frame.step)
      : undefined;
  return made;
}

function showClusters({ clusters, sizes, lengths }, row) {
  const [drawn, total] = [lengths.filter(Number.isFinite).length, row.rows + (row.right_nodes ?? 0)];
  byId("embedding-note").textContent = [
    `${drawn < total ? `${counted(drawn)} of the` : "All"} ${counted(total)} ${kind.row}s${alone ? "" : ", aligned from step to step"}.`,
    bipartite && "Squares are targets.",
    embedding.overview === "map" && "On the map, only nearness has a meaning.",
    data.kind === "pca" && clusters && "Clusters group the columns, not the samples.",
    "Point at one to see its id.",
  ].filter(Boolean).join(" ");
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
      : `${movers.length ? `Distance in the ${embedding.features ? "features" : "aligned embedding"}` : "Nothing has moved"} since step ${since}.`;
  const names = movers.length ? [kind.row, ...(clusters ? ["cluster"] : []), "distance", ""] : [];
  byId("movers-head").replaceChildren(...names.map((name) => element("th", "", name)));
  const rows = movers.map(({ id, target, cluster, movement }) => {
    const bar = element("div", "bar");
    bar.style.width = `${(100 * movement) / movers[0].movement}%`;
    const node = finder?.keys.indexOf(keyOf(id, target)) ?? -1;
    const name = element("td", "", node < 0 ? keyOf(id, target) : finder.link(node));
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
  const rowOf = (frame) => timeline.steps.find(({ step }) => step === frame.step);
  const onPick = (x) => goTo(frames.indexOf(nearest(frames.toReversed(), (frame) => Math.abs(rowOf(frame).x - x))));
  const overTime = (parent, panel) => new Chart(byId(parent), { x: stepPlaces, ...panel, onPick });
  const charts = historyPanels(data).map((panel) => overTime("charts", panel));
  const components = data.kind === "pca" && new Chart(byId("beside"), componentsPanel(alone));
  if (components && timeline.count > 1) charts.push(overTime("beside", explainedPanel(data)));
  if (finder?.chart) charts.push(finder.chart);

  function showFrame() {
    const frame = frames[slider.value];
    const row = rowOf(frame);
    const time = row.time && row.time.slice(0, 16).replace("T", " ");
    const facts = [time, `rank ${row.rank}`, row.status, `${goal.title.toLowerCase()} ${row[goal.column].toExponential(1)}`];
    byId("moment").replaceChildren(element("b", "", `Step ${row.step}`), ` · ${facts.filter(Boolean).join(" · ")}`);
    scatter.show(slider.value);
    showClusters(frame, row);
    showMovers(frame);
    if (!alone) for (const chart of charts) chart.mark(row.x);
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
  slider.hidden = byId("play").hidden = byId("movement").hidden = alone;
  byId("embedding").classList.toggle("wide", alone && !finder);
  goTo(frames.length - 1);
}

fillSummary();
setUpViews();
const finder = embedding.finder && setUpFinder();
if (data.scores) showScores(data.scores, timeline.steps.at(-1).samples);
if (data.series) showSeries(data.series);
setUpSlider();
