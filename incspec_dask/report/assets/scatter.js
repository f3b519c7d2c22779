// Points on a canvas. Its axes are the same in every frame, so what moves has moved.

const PADDING = { left: 14, right: 14, top: 14, bottom: 14 };
const RULED_PADDING = { left: 54, right: 14, top: 14, bottom: 26 };

// A frame's columns are the coordinates of each row's direction, its two coordinates in the
// overview, and its length. They are NaN for a row that has not arrived.
function unpackFrame(frame) {
  const columns = unpack(frame);
  const lengths = columns.pop();
  const labels = frame.clusters && Array.from(decode(frame.places, Int16Array), (i) => frame.clusters[i]);
  return { ...frame, columns, lengths, labels };
}

// `colour(frame, row)` and `describe(frame, row)` say how a row looks. Rows from `squares` on are
// drawn as squares. A `ruled` plot has numbers on its axes.
class Scatter {
  constructor(canvas, { frames, colour, describe, squares = Infinity, ruled = false, onPick }) {
    Object.assign(this, { canvas, frames, colour, squares, ruled, drawn: [] });
    canvas.onpointermove = (event) => {
      const row = this.under(event);
      showTip(event, row === undefined ? null : describe(this.frame, row));
    };
    canvas.onpointerleave = (event) => showTip(event, null);
    canvas.onclick = (event) => this.under(event) !== undefined && onPick?.(this.under(event));
    new ResizeObserver(() => this.draw()).observe(canvas);
  }

  // `view` is {across, up, directions, plain}: two column numbers, whether rows have length 1,
  // and whether to leave out the axes.
  look(view) {
    this.view = view;
    this.limits = [view.across, view.up].map((column) =>
      extent([0, ...this.frames.flatMap((frame) => extent(this.values(frame, column)))]),
    );
    this.draw();
  }

  show(position) {
    this.frame = this.frames[position];
    this.draw();
  }

  values({ columns, lengths }, column) {
    return this.view.directions ? columns[column] : columns[column].map((x, i) => x * lengths[i]);
  }

  draw() {
    const { canvas, frame, view } = this;
    if (!frame || !view) return;
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    const room = this.ruled ? RULED_PADDING : PADDING;
    const x = axis(this.limits[0], {}, room.left, width - room.right, Math.max(width / 110, 2));
    const y = axis(this.limits[1], {}, height - room.bottom, room.top, 6);
    if (!view.plain) this.drawAxes(pen, x, y, width, height);

    const [across, up] = [this.values(frame, view.across), this.values(frame, view.up)];
    const points = Array.from(across, (value, row) => ({ row, x: x.place(value), y: y.place(up[row]) }));
    this.drawn = points.filter((point) => !Number.isNaN(point.x));
    const radius = points.length > 1000 ? 2.2 : points.length > 100 ? 3.2 : 5;
    const overlay = this.overlay?.(view);
    pen.globalAlpha = overlay ? 0.25 : 0.7;
    for (const point of this.drawn) {
      pen.fillStyle = this.colour(frame, point.row);
      pen.beginPath();
      if (point.row < this.squares) pen.arc(point.x, point.y, radius, 0, 2 * Math.PI);
      else pen.rect(point.x - radius, point.y - radius, 2 * radius, 2 * radius);
      pen.fill();
    }
    pen.globalAlpha = 1;
    overlay?.(pen, ([a, b]) => [x.place(a), y.place(b)]);
  }

  drawAxes(pen, x, y, width, height) {
    pen.fillStyle = inkOf("rule");
    pen.fillRect(Math.round(x.place(0)), 0, 1, height - 20 * this.ruled);
    pen.fillRect(48 * this.ruled, Math.round(y.place(0)), width, 1);
    if (!this.ruled) return;
    Object.assign(pen, { fillStyle: inkOf("soft"), font: "11px system-ui, sans-serif", textAlign: "center" });
    for (const tick of x.ticks) pen.fillText(x.label(tick), x.place(tick), height - 4);
    pen.textAlign = "right";
    for (const tick of y.ticks) pen.fillText(y.label(tick), 44, y.place(tick) + 4);
  }

  under({ offsetX, offsetY }) {
    const distance = (point) => Math.hypot(point.x - offsetX, point.y - offsetY);
    const point = nearest(this.drawn, distance);
    return point && distance(point) <= 14 ? point.row : undefined;
  }
}

function showScores(scores, samples) {
  const [across, up] = ["scores-across", "scores-up"].map(byId);
  const { ids, shares } = scores;
  const plot = new Scatter(byId("scores-plot"), {
    frames: [{ columns: unpack(scores) }],
    colour: (_, row) => arrivalColour(row / Math.max(ids.length - 1, 1)),
    describe: ({ columns }, row) => [
      ids[row],
      ...[across, up].map(({ value }) => `PC${+value + 1}: ${short(columns[value][row], 4)}`),
    ],
    ruled: true,
  });
  [across, up].forEach((menu, offset) => {
    shares.forEach((share, i) => menu.append(new Option(`PC${i + 1} (${percent(share)})`, i)));
    menu.value = Math.min(offset, shares.length - 1);
    menu.onchange = () => plot.look({ across: +across.value, up: +up.value, directions: true });
  });
  const share = ids.length < samples ? `${counted(ids.length)} of the` : "All";
  byId("scores-note").textContent =
    `${share} ${counted(samples)} samples, by their scores at the newest step. Point at one to see its id.`;
  byId("scores-legend").append(
    ...["oldest", "newest"].map((name, end) => element("li", "", swatch(arrivalColour(end)), name)),
  );
  byId("scores").hidden = false;
  up.onchange();
  plot.show(0);
}
