// Line, dot and bar charts in SVG.

const MARGIN = { left: 50, right: 12, top: 8, bottom: 22 };
const [SECOND, MINUTE, HOUR, DAY] = [1e3, 6e4, 36e5, 864e5];
const TIME_STRIDES = [
  SECOND, 10 * SECOND, MINUTE, 10 * MINUTE, HOUR, 3 * HOUR, 12 * HOUR, DAY, 2 * DAY, 4 * DAY,
  7 * DAY, 14 * DAY,
];
const MONTH = 30.44 * DAY;
const LEAST_DRAG = 6; // pixels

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

// Ticks on the first of every few months.
function monthTicks(low, high, least) {
  const months = [1, 2, 3, 6].find((count) => count * MONTH >= least) ?? 12 * roundStride(Math.max(least / MONTH / 12, 1));
  const number = (time) => 12 * new Date(time).getUTCFullYear() + new Date(time).getUTCMonth();
  const ticks = multiples(number(low), number(high), months).map((n) => Date.UTC(Math.floor(n / 12), n % 12));
  const label = (time) => timeText(time, DAY).slice(0, months < 12 ? 7 : 4);
  return { ticks: ticks.filter((time) => time >= low), label };
}

// An axis maps values to pixels `from`..`to`, and has about `count` labelled ticks.
function axis(values, options, from, to, count) {
  const { log, whole, timed, zero, margin = 0, format } = options;
  const warp = log ? Math.log10 : (value) => value;
  let [low, high] = options.range ?? extent(values.map(warp));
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
    stride = TIME_STRIDES.find((span) => span >= least) ?? MONTH;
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
    valueAt: (pixel) => low + ((pixel - from) / (to - from)) * (high - low),
    ticks: multiples(low, high, stride).map((tick) => (log ? 10 ** tick : tick)),
    label,
    ...(timed && stride === MONTH && monthTicks(low, high, least)),
  };
}

function timeText(milliseconds, stride) {
  const text = new Date(milliseconds).toISOString().replace("T", " ");
  return text.slice(0, stride >= DAY ? 10 : stride >= MINUTE ? 16 : stride >= SECOND ? 19 : 23);
}

// A trace is {points: [x, y][], colour, name?, mark?: "dots" | "bars" | "stairs", dashed?, width?}.
// A null y breaks a line. Traces with a name appear in the legend and the tooltip.
// A `bare` chart has no card of its own. `onZoom` gets the two ends of a drag.
class Chart {
  constructor(parent, { title, note, traces, x = {}, y = {}, height = 170, bare, onPick, onZoom }) {
    Object.assign(this, { x, y, height });
    this.svg = document.createElementNS("http://www.w3.org/2000/svg", "svg");
    this.svg.setAttribute("role", "img");
    this.svg.setAttribute("aria-label", title);
    this.svg.setAttribute("height", height);
    this.legend = element("ul", "legend");
    this.legend.hidden = Boolean(bare);
    this.heading = element("div", "heading", element("h2", "", title));
    this.card = element("section", bare ? "bare" : "card", this.heading, element("p", "note", note), this.svg, this.legend);
    parent.append(this.card);
    this.listen(onPick, onZoom);
    this.show(traces);
    new ResizeObserver(() => this.draw()).observe(this.svg);
  }

  listen(onPick, onZoom) {
    const { svg } = this;
    let pressed = null;
    const dragged = (event) =>
      onZoom && pressed !== null && Math.abs(this.offset(event) - pressed) >= LEAST_DRAG &&
      extent([pressed, this.offset(event)].map(this.across.valueAt));
    svg.classList.toggle("zooms", Boolean(onZoom));
    svg.onpointerdown = (event) => {
      pressed = this.offset(event);
      svg.setPointerCapture(event.pointerId);
    };
    svg.onpointermove = (event) => {
      if (dragged(event)) this.shade(dragged(event));
      showTip(event, this.describe(this.under(event)));
    };
    svg.onpointerup = (event) => {
      const range = dragged(event);
      pressed = null;
      if (!range) return onPick?.(this.under(event));
      this.shade(null);
      onZoom(...range);
    };
    svg.onpointerleave = (event) => showTip(event, null);
  }

  shade(range) {
    this.shaded = range;
    if (!this.band) return;
    const [low, high] = range ? range.map(this.across.place) : [0, 0];
    this.band.setAttribute("x", low);
    this.band.setAttribute("width", range ? Math.max(high - low, 2) : 0);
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
    const up = axis(heights, { ...this.y, outward: true }, bottom, MARGIN.top, Math.min(5, this.height / 36));
    const left = Math.max(MARGIN.left, 12 + 6.5 * Math.max(...up.ticks.map((t) => up.label(t).length)));
    if (right <= left) return;
    const count = Math.max(2, (right - left) / (this.x.timed ? 105 : 60));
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
    this.band = shape(svg, "rect", { class: "band", y: MARGIN.top, height: bottom - MARGIN.top });
    this.mark(this.marked);
    this.shade(this.shaded);
  }

  drawTrace({ points, colour, mark, dashed, width = 1.7 }, across, up, bottom) {
    const alone = points.filter(([, y]) => y !== null).length === 1;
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

  offset(event) {
    return event.clientX - this.svg.getBoundingClientRect().left;
  }

  under(event) {
    const offset = this.offset(event);
    return nearest(this.all, (x) => Math.abs(this.across.place(x) - offset));
  }

  describe(x) {
    if (x === undefined) return null;
    const lines = [this.x.timed ? timeText(x, SECOND) : `${this.x.name} ${counted(x)}`];
    if (this.x.stepAt) lines.unshift(`step ${counted(this.x.stepAt(x))}`);
    for (const { name, points } of this.traces) {
      const y = points.find((point) => point[0] === x)?.[1];
      const told = name || (this.traces.length === 1 && "value");
      if (told && Number.isFinite(y)) lines.push(`${told}: ${(this.y.format ?? short)(y, 6)}`);
    }
    return lines;
  }
}
