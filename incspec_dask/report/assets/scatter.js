// The embedding on a canvas. Its axes are the same in every frame, so what moves has moved.

const PADDING = 14;

// A frame's columns are the coordinates of each row's direction, its two coordinates when the
// clusters are spread, its length, and its place in the frame's list of clusters.
function unpack(frame) {
  const bytes = Uint8Array.from(atob(frame.values), (letter) => letter.charCodeAt(0));
  const view = new DataView(bytes.buffer);
  const scales = [...frame.scales, 1];
  const length = bytes.length / 2 / scales.length;
  const columns = scales.map((scale, column) =>
    Float32Array.from({ length }, (_, row) => scale * view.getInt16(2 * (column * length + row), true)),
  );
  const [lengths, places] = columns.splice(-2);
  return { ...frame, columns, lengths, labels: frame.clusters && places.map((i) => frame.clusters[i]) };
}

class Scatter {
  constructor(canvas, { frames, ids }) {
    Object.assign(this, { canvas, ids, frames: frames.map(unpack), drawn: [] });
    canvas.onpointermove = (event) => showTip(event, this.describe(event));
    canvas.onpointerleave = (event) => showTip(event, null);
    new ResizeObserver(() => this.draw()).observe(canvas);
  }

  // `view` is {across, up, directions}: two column numbers, and whether rows have length 1.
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
    const x = axis(this.limits[0], {}, PADDING, width - PADDING, 1).place;
    const y = axis(this.limits[1], {}, height - PADDING, PADDING, 1).place;

    pen.fillStyle = getComputedStyle(canvas).getPropertyValue("--rule");
    pen.fillRect(Math.round(x(0)), 0, 1, height);
    pen.fillRect(0, Math.round(y(0)), width, 1);
    const [across, up] = [this.values(frame, view.across), this.values(frame, view.up)];
    this.drawn = Array.from(across, (value, row) => ({ row, x: x(value), y: y(up[row]) }));
    const radius = this.ids.length > 1000 ? 2.2 : this.ids.length > 100 ? 3.2 : 5;
    pen.globalAlpha = 0.7;
    for (const point of this.drawn) {
      pen.fillStyle = clusterColour(frame.labels ? frame.labels[point.row] : 0);
      pen.beginPath();
      pen.arc(point.x, point.y, radius, 0, 2 * Math.PI);
      pen.fill();
    }
  }

  describe({ offsetX, offsetY }) {
    const distance = (point) => Math.hypot(point.x - offsetX, point.y - offsetY);
    const point = nearest(this.drawn, distance);
    if (!point || distance(point) > 14) return null;
    const { labels } = this.frame;
    return [this.ids[point.row], ...(labels ? [`cluster ${labels[point.row]}`] : [])];
  }
}
