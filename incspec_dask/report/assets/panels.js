// What each chart shows.

const BY_STEP = { name: "step", whole: true };

function trace(steps, column, name, colour, more = {}) {
  const points = steps.map((row) => [row.step, row[column]]);
  return { name, colour: themed(colour), points, ...more };
}

function spectrumTraces(steps, skipped) {
  const count = Math.max(...steps.map((row) => row.eigenvalues.length));
  const lines = (kept, colour, width) =>
    Array.from({ length: count }, (_, i) => ({
      colour: themed(colour),
      width,
      points: steps.map((row) => [row.step, (i < row.rank) === kept ? row.eigenvalues[i] : null]),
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

function spectrumPanel(steps, kind) {
  const skipped = kind === "graph" && steps.some((row) => row.eigenvalues.length > 1) ? 1 : 0;
  const [least, most] = extent(steps.flatMap((row) => row.eigenvalues));
  return {
    title: "Spectrum",
    note: skipped ? "The eigenvalues after the trivial 1, by step." : "The leading eigenvalues, by step.",
    traces: spectrumTraces(steps, skipped),
    y: { log: kind !== "graph" && least > 1e-9 * most && most > 20 * least },
  };
}

function historyPanels({ timeline: { steps }, eps, kind }) {
  const missed = steps.filter((row) => row.status !== "converged");
  const ends = [steps[0].step, steps.at(-1).step];
  const bounded = steps.some((row) => row.iteration_bound !== undefined);
  return [
    spectrumPanel(steps, kind),
    {
      title: "Error bound",
      note: "The distance to the exact subspace is at most this.",
      traces: [
        { name: `ε = ${short(eps)}`, colour: themed("second"), dashed: true, points: ends.map((x) => [x, eps]) },
        trace(steps, "error_bound", "error bound", "main"),
        trace(missed, "error_bound", "tied or unconverged", "alarm", { mark: "dots" }),
      ],
      y: { log: true },
    },
    {
      title: "Time per step",
      note: "Step 0 starts from nothing; the others are updates.",
      traces: [trace(steps, "solve_seconds", "solve", "faint"), trace(steps, "seconds", "whole step", "main")],
      y: { log: true, format: duration },
    },
    {
      title: "Gap",
      note: "From the last eigenvalue kept to the next. Wide is stable.",
      traces: [trace(steps, "gap", "gap", "main")],
      y: { zero: true },
    },
    {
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
  ].map((panel) => ({ ...panel, x: BY_STEP }));
}

function explainedPanel({ timeline: { steps } }) {
  return {
    title: "Explained variance over time",
    note: "The share of the total that the embedding holds, by step.",
    traces: [trace(steps, "explained", "explained", "main")],
    x: BY_STEP,
    y: { zero: true, format: percent },
  };
}

function componentsPanel() {
  return {
    title: "Explained variance by component",
    note: "At the slider's step.",
    traces: [],
    x: { name: "component", whole: true, margin: 0.6 },
    y: { zero: true, format: percent },
  };
}

function componentTraces({ eigenvalues, rank, total_variance: total }) {
  const points = eigenvalues.slice(0, rank).map((value, i) => [i + 1, Math.max(value, 0) / (total || 1)]);
  return [{ name: "share of the variance", colour: themed("main"), mark: "bars", points }];
}

function seriesPanel(view) {
  const line = (name, colour, more) => ({ name, colour: themed(colour), points: view[name] ?? [], ...more });
  return {
    title: "Series, reconstruction and forecast",
    note: `At the newest step.${view.no_forecast ? ` No forecast: ${view.no_forecast}` : ""}`,
    traces: [
      line("series", "faint", { width: 1 }),
      line("reconstruction", "main"),
      line("forecast", "second"),
      line("filled", "third", { mark: "dots" }),
    ],
    x: view.timed ? { timed: true } : { name: "position", whole: true },
    height: 260,
  };
}
