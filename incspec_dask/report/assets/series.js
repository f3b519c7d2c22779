// A series and its components, in charts that zoom together.

const MOST_DRAWN = 2400;
const LEAST_IN_VIEW = 8;

// The points from index `start` up to `stop`; of many, the lowest and highest of each stretch.
function visible(places, values, start, stop) {
  const stride = Math.ceil((2 * (stop - start)) / MOST_DRAWN);
  const points = [];
  for (let first = start; first < stop; first += stride) {
    let [low, high] = [first, first];
    for (let i = first; i < Math.min(first + stride, stop); i++) {
      if (values[i] < values[low] || Number.isNaN(values[low])) low = i;
      if (values[i] > values[high] || Number.isNaN(values[high])) high = i;
    }
    for (const i of new Set([Math.min(low, high), Math.max(low, high)])) points.push([places[i], values[i]]);
  }
  return points;
}

function showSeries(view) {
  const places = decode(view.places, Float64Array);
  const [series, reconstruction, filled, ...parts] = unpack(view);
  const forecast = view.forecast ?? [];
  const whole = [places[0], forecast.at(-1)?.[0] ?? places.at(-1)];
  const least = (LEAST_IN_VIEW * (places.at(-1) - places[0])) / places.length;
  const x = () => (view.timed ? { timed: true } : { name: "position", whole: true });
  const line = (name, colour, points, more) => ({ name, colour: themed(colour), points, ...more });
  const onZoom = (low, high) => zoom((low + high) / 2, high - low);
  let range;

  const main = new Chart(byId("lead"), {
    title: "Series, reconstruction and forecast",
    note: [
      "At the newest step. Drag across any chart to zoom.",
      view.thinned && "The series is long, so the page holds the highs and lows of short stretches.",
      view.no_forecast && `No forecast: ${view.no_forecast}`,
    ].filter(Boolean).join(" "),
    traces: [], x: x(), height: 260, onZoom,
  });
  const strip = new Chart(main.card, {
    title: "The whole series", note: "The shaded part is shown above. Click or drag to go elsewhere.",
    traces: [line("", "faint", visible(places, series, 0, places.length), { width: 1 })],
    x: { ...x(), range: whole }, height: 76, bare: true, onZoom,
    onPick: (place) => zoom(place, range[1] - range[0]),
  });
  const charts = view.groups.map(({ members, share }) =>
    new Chart(byId("components"), {
      title: `Component${members.length > 1 ? "s" : ""} ${members.join(" and ")}`,
      note: `${percent(share)} of the squared norm${members.length > 1 ? "; a pair that makes one oscillation" : ""}.`,
      traces: [], x: x(), height: 120, onZoom,
    }),
  );

  function zoom(middle, span) {
    span = Math.min(Math.max(span, least), whole[1] - whole[0]);
    const low = Math.min(Math.max(middle - span / 2, whole[0]), whole[1] - span);
    range = [low, low + span];
    const after = (limit) => places.findLastIndex((place) => place < limit) + 1;
    const shown = (values) => visible(places, values, after(range[0]), after(range[1] + least / 1e3));
    for (const chart of [main, ...charts]) chart.x.range = range;
    main.show([
      line("series", "faint", shown(series), { width: 1 }),
      line("reconstruction", "main", shown(reconstruction)),
      line("forecast", "second", forecast.filter(([place]) => place >= low && place <= range[1] + least / 1e3)),
      line("filled", "third", shown(filled), { mark: "dots" }),
    ]);
    charts.forEach((chart, i) => chart.show([line("", "main", shown(parts[i]), { width: 1.3 })]));
    strip.shade(range);
  }

  const button = (text, factor) =>
    Object.assign(element("button", "quiet", text), {
      onclick: () => zoom((range[0] + range[1]) / 2, (range[1] - range[0]) * factor),
    });
  main.heading.append(element("div", "controls", button("Zoom in", 0.4), button("Zoom out", 2.5), button("All", Infinity)));
  onZoom(view.start, whole[1]);
}
