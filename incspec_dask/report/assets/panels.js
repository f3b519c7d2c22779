// What each chart shows.

// Gives each step its place `x`: its time, if the times are in order, and else its number.
function stepAxis(steps) {
  let latest = NaN; // for a step without a time of its own, such as a removal
  const times = steps.map((row) => (latest = row.time ? Date.parse(row.time) : latest));
  const timed = times.at(-1) > times[0] && times.every((time, i) => time >= (times[i - 1] ?? time));
  steps.forEach((row, i) => (row.x = timed ? times[i] : row.step));
  if (!timed) return { name: "step", whole: true };
  return { timed, stepAt: (x) => steps.findLast((row) => row.x === x).step };
}

function trace(steps, column, name, colour, more = {}) {
  const points = steps.map((row) => [row.x, row[column]]);
  return { name, colour: themed(colour), points, ...more };
}

function spectrumTraces({ steps, places }, skipped) {
  const count = Math.max(...steps.map((row) => row.eigenvalues.length));
  const lines = (kept, colour, width) =>
    Array.from({ length: count }, (_, i) => ({
      colour: themed(colour),
      width,
      points: steps.map((row) => [row.x, (places[i] < row.rank) === kept ? row.eigenvalues[i] : null]),
    })).slice(skipped);
  const [beyond, within] = [lines(false, "faint", 1), lines(true, "main", 1.5)];
  const name = (traces, text) => {
    const first = traces.find(({ points }) => points.some(([, y]) => Number.isFinite(y)));
    if (first) first.name = text;
  };
  name(within, "in the embedding");
  name(beyond, "higher-order estimates");
  return [...beyond, ...within];
}

// Of the only step: each value by its number.
function valueTraces({ steps: [{ eigenvalues, rank }], places }) {
  const points = eigenvalues.map((value, i) => [places[i] + 1, value]);
  return [
    { name: "in the embedding", colour: themed("main"), mark: "dots", points: points.filter(([x]) => x <= rank) },
    { name: "higher-order estimates", colour: themed("faint"), mark: "dots", points: points.filter(([x]) => x > rank) },
  ];
}

function spectrumPanel({ timeline, kind, sided }) {
  const { steps, places } = timeline;
  const alone = steps.length === 1;
  const skipped = kind === "graph" && !sided && !alone && steps.some((row) => row.eigenvalues.length > 1) ? 1 : 0;
  const [least, most] = extent(steps.flatMap((row) => row.eigenvalues));
  const share = places.at(-1) >= places.length ? `${places.length} of the` : "The";
  return {
    title: "Spectrum",
    note: `${share} ${skipped ? "eigenvalues after the trivial 1" : `leading ${sided ? "singular values" : "eigenvalues"}`}.`,
    traces: alone ? valueTraces(timeline) : spectrumTraces(timeline, skipped),
    ...(alone && { x: { name: "number", whole: true, margin: 0.5 } }),
    y: { log: kind !== "graph" && least > 1e-9 * most && most > 20 * least },
  };
}

function historyPanels(data) {
  const { timeline: { steps }, goal } = data;
  if (steps.length === 1) return [spectrumPanel(data)];
  const missed = steps.filter((row) => row.status !== "converged");
  const ends = [steps[0].x, steps.at(-1).x];
  const bounded = steps.some((row) => row.iteration_bound !== undefined);
  return [
    spectrumPanel(data),
    {
      title: goal.title,
      note: goal.note,
      traces: [
        { name: `${goal.name} = ${short(goal.value)}`, colour: themed("second"), dashed: true, points: ends.map((x) => [x, goal.value]) },
        trace(steps, goal.column, goal.title.toLowerCase(), "main"),
        trace(missed, goal.column, "tied or unconverged", "alarm", { mark: "dots" }),
      ],
      y: { log: true },
    },
    {
      title: "Time per step",
      note: "Step 0 starts from nothing; the others are updates.",
      traces: [trace(steps, "solve_seconds", "solve", "faint"), trace(steps, "seconds", "whole step", "main")],
      y: { log: true, format: duration },
    },
    goal.column === "error_bound" && {
      title: "Gap",
      note: "From the last eigenvalue kept to the next. Wide is stable.",
      traces: [trace(steps, "gap", "gap", "main")],
      y: { zero: true },
    },
    data.kind === "graph" && {
      title: "Edges",
      note: "In the graph, after each step.",
      traces: [trace(steps, "edges", "edges", "main")],
      y: { whole: true },
    },
    steps.some((row) => row.rank !== steps[0].rank) && {
      title: "Rank",
      note: "The number of columns in the embedding.",
      traces: [trace(steps, "rank", "rank", "main", { mark: "stairs" })],
      y: { zero: true, whole: true },
    },
    {
      title: "Iterations",
      note: bounded
        ? "Beside the paper's bound, where its condition holds."
        : "The paper's bound applied at none of these steps.",
      traces: [
        trace(steps, "iteration_estimate", "estimate", "faint"),
        trace(steps, "iteration_bound", "the paper's bound", "second", { mark: "dots" }),
        trace(steps, "iterations", "taken", "main"),
      ],
      y: { zero: true, whole: true },
    },
  ].filter((panel) => panel && panel.traces.some(({ points }) => points.some(([, y]) => Number.isFinite(y))));
}

function explainedPanel({ timeline: { steps } }) {
  return {
    title: "Explained variance over time",
    note: "The share of the total that the embedding holds.",
    traces: [trace(steps, "explained", "explained", "main")],
    y: { zero: true, format: percent },
  };
}

function componentsPanel(alone) {
  return {
    title: "Explained variance by component",
    note: alone ? "Each one's share of the total." : "At the slider's step.",
    traces: [],
    x: { name: "component", whole: true, margin: 0.6 },
    y: { zero: true, format: percent },
  };
}

function componentTraces({ eigenvalues, rank, total_variance: total }) {
  const points = eigenvalues.slice(0, rank).map((value, i) => [i + 1, Math.max(value, 0) / (total || 1)]);
  return [{ name: "share of the variance", colour: themed("main"), mark: "bars", points }];
}
