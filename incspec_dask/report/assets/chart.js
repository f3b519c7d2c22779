// Line, dot and bar charts in SVG.

const MARGIN = { left: 50, right: 12, top: 8, bottom: 22 };
const [SECOND, MINUTE, HOUR, DAY] = [1e3, 6e4, 36e5, 864e5];
const TIME_STRIDES = [
  SECOND, 10 * SECOND, MINUTE, 10 * MINUTE, HOUR, 3 * HOUR, 12 * HOUR, DAY, 2 * DAY, 7 * DAY,
  14 * DAY, 28 * DAY,
];

function shape(parent, tag, attributes, text = "") {
  const made = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return parent.appendChild(made);
}

function roundStride(least) {
  const unit = 10 ** Math.floor(Math.log10(least));
  return unit * [1, 2, 5, 10].find((factor) => unit * factor >= least * (1 - 1e-9));
}

function multiples(low, high, stride) {
  const first = Math.ceil(low / stride - 1e-9);
  const length = Math.floor(high / stride + 1e-9) - first + 1;
  return Array.from({ length }, (_, i) => (first + i) * stride);
}

// An axis maps values to pixels `from`..`to`, and has about `count` labelled ticks.
function axis(values, options, from, to, count) {
  const { log, whole, timed, zero, margin = 0, format } = options;
  const warp = log ? Math.log10 : (value) => value;
  let [low, high] = extent(values.map(warp));
  if (zero) low = Math.min(low, 0);
  if (log) [low, high] = [Math.floor(low), Math.ceil(high + 0.01)];
  if (high - low <= 1e-13 * Math.abs(high)) {
    const room = whole ? 1 : Math.abs(high) / 10 || 1;
    [low, high] = [zero && low === 0 ? 0 : low - room, high + room];
  }
  [low, high] = [low - margin, high + margin];
  const least = (high - low) / count;
  let stride = roundStride(whole || log ? Math.max(least, 1) : least);
  if (timed && least > SECOND) {
    stride = TIME_STRIDES.find((span) => span >= least) ?? DAY * roundStride(least / DAY);
  }
  if (options.outward && !log) {
    [low, high] = [stride * Math.floor(low / stride + 1e-9), stride * Math.ceil(high / stride - 1e-9)];
  }
  const label = (value) => {
    if (timed) return timeText(value, stride);
    return format ? format(value) : whole ? counted(value + 0) : short(value, 6);
  };
  return {
    place: (value) => from + ((warp(value) - low) / (high - low)) * (to - from),
    ticks: multiples(low, high, stride).map((tick) => (log ? 10 ** tick : tick)),
    label,
  };
}

function timeText(milliseconds, stride) {
  const text = new Date(milliseconds).toISOString().replace("T", " ");
  return text.slice(0, stride >= DAY ? 10 : stride >= MINUTE ? 16 : stride >= SECOND ? 19 : 23);
}

// A trace is {points: [x, y][], colour, name?, mark?: "dots" | "bars" | "stairs", dashed?, width?}.
// A null y breaks a line. Traces with a name appear in the legend and the tooltip.
class Chart {
  constructor(parent, { title, note, traces, x = {}, y = {}, height = 170, onPick }) {
    Object.assign(this, { x, y, height });
    this.svg = document.createElementNS("http://www.w3.org/2000/svg", "svg");
    this.svg.setAttribute("role", "img");
    this.svg.setAttribute("aria-label", title);
    this.svg.setAttribute("height", height);
    this.legend = element("ul", "legend");
    const heading = [element("h2", "", title), element("p", "note", note)];
    parent.append(element("section", "card", ...heading, this.svg, this.legend));
    this.svg.onpointermove = (event) => showTip(event, this.describe(this.under(event)));
    this.svg.onpointerleave = (event) => showTip(event, null);
    if (onPick) this.svg.onclick = (event) => onPick(this.under(event));
    this.show(traces);
    new ResizeObserver(() => this.draw()).observe(this.svg);
  }

  show(traces) {
    const usable = (value) => Number.isFinite(value) && (value > 0 || !this.y.log);
    this.traces = traces
      .map((trace) => ({ ...trace, points: trace.points.map(([x, y]) => [x, usable(y) ? y : null]) }))
      .filter((trace) => trace.points.some(([, y]) => y !== null));
    this.all = traces.flatMap((trace) => trace.points.map(([x]) => x));
    const named = this.traces.filter((trace) => trace.name);
    this.legend.replaceChildren(...named.map((t) => element("li", "", swatch(t.colour), t.name)));
    this.draw();
  }

  mark(x) {
    this.marked = x;
    if (x === undefined || !this.cursor) return;
    for (const end of ["x1", "x2"]) this.cursor.setAttribute(end, this.across.place(x));
  }

  draw() {
    const { svg } = this;
    const [right, bottom] = [svg.clientWidth - MARGIN.right, this.height - MARGIN.bottom];
    const heights = this.traces.flatMap((t) => t.points.map(([, y]) => y)).filter((y) => y !== null);
    const up = axis(heights, { ...this.y, outward: true }, bottom, MARGIN.top, 5);
    const left = Math.max(MARGIN.left, 12 + 6.5 * Math.max(...up.ticks.map((t) => up.label(t).length)));
    if (right <= left) return;
    const count = Math.max(2, (right - left) / (this.x.timed ? 130 : 60));
    const across = (this.across = axis(this.all, this.x, left, right, count));
    svg.replaceChildren();
    for (const tick of up.ticks) {
      const y = up.place(tick);
      shape(svg, "line", { class: "grid", x1: left, x2: right, y1: y, y2: y });
      shape(svg, "text", { x: left - 7, y: y + 4, "text-anchor": "end" }, up.label(tick));
    }
    for (const tick of across.ticks) {
      const [x, text] = [across.place(tick), across.label(tick)];
      const anchor = x + 3.3 * text.length > right + MARGIN.right ? "end" : "middle";
      shape(svg, "text", { x, y: bottom + 16, "text-anchor": anchor }, text);
    }
    for (const trace of this.traces) this.drawTrace(trace, across, up, bottom);
    this.cursor = shape(svg, "line", { class: "cursor", x1: -9, x2: -9, y1: MARGIN.top, y2: bottom });
    this.mark(this.marked);
  }

  drawTrace({ points, colour, mark, dashed, width = 1.7 }, across, up, bottom) {
    const alone = points.length === 1;
    const moves = points.map(([x, y], i) => {
      if (y === null) return "";
      const [px, py] = [across.place(x).toFixed(1), up.place(y).toFixed(1)];
      if (mark === "bars") return `M${px},${bottom}V${py}`;
      if (mark === "dots" || i === 0 || points[i - 1][1] === null) return `M${px},${py}h0.01`;
      return mark === "stairs" ? `H${px}V${py}` : `L${px},${py}`;
    });
    const { style } = shape(this.svg, "path", { d: moves.join("") });
    style.stroke = colour;
    style.strokeWidth = mark === "dots" || alone ? (points.length > 300 ? 3 : 5) : width;
    if (dashed) style.strokeDasharray = "5 5";
    if (mark === "bars") {
      style.strokeWidth = Math.min(48, 0.7 * (across.place(1) - across.place(0)));
      style.strokeLinecap = "butt";
    }
  }

  under(event) {
    const offset = event.clientX - this.svg.getBoundingClientRect().left;
    return nearest(this.all, (x) => Math.abs(this.across.place(x) - offset));
  }

  describe(x) {
    if (x === undefined) return null;
    const lines = [this.x.timed ? timeText(x, SECOND) : `${this.x.name} ${counted(x)}`];
    for (const { name, points } of this.traces) {
      const y = points.find((point) => point[0] === x)?.[1];
      if (name && Number.isFinite(y)) lines.push(`${name}: ${(this.y.format ?? short)(y, 6)}`);
    }
    return lines;
  }
}
