// The search box: a node's neighbours, and its path through the overview.

const MOST_SUGGESTIONS = 12;

class Finder {
  // `onChoose` is called when the chosen node changes. `steps` are the timeline's.
  constructor(data, { total, sided, steps, x, onChoose }) {
    Object.assign(this, data, { total, sided, steps, onChoose, chosen: null });
    this.neighbors = decode(data.neighbors, Int32Array);
    this.labels = data.labels && decode(data.labels, Int32Array);
    [this.cosines] = unpack(data.cosines);
    this.paths = data.paths.map((stop) => ({ step: stop.step, columns: unpack(stop) }));
    this.keys = Array.from({ length: this.count }, (_, node) => this.title(node));
    const note = "The cosine between its coordinates then and now.";
    const chart = { title: "Its path", note, traces: [], x, height: 110, bare: true };
    this.chart = this.paths.length > 1 && new Chart(byId("path"), chart);
    byId("finder").hidden = false;
    byId("search").oninput = ({ target }) => this.search(target.value.trim());
    byId("search").onkeydown = ({ key }) => {
      if (key === "Enter" && this.chosen === null) byId("matches").querySelector("button")?.click();
    };
    this.search("");
  }

  title(node, target = node >= this.sources) {
    return this.sided && target ? `${this.names[node]} (target)` : this.names[node];
  }

  search(text) {
    const lower = text.toLowerCase();
    const exact = this.keys.indexOf(text);
    const start = (node) => this.keys[node].toLowerCase().indexOf(lower);
    // Long ids are cut short on the page, so a whole one is known by how it begins.
    const cut = (node) => this.names[node].endsWith("…") && text.startsWith(this.names[node].slice(0, -1));
    const found = text ? [...this.keys.keys()].filter((node) => node !== exact && (start(node) >= 0 || cut(node))) : [];
    found.sort((a, b) => start(a) - start(b) || this.keys[a].length - this.keys[b].length);
    const offered = exact < 0 ? found : found.filter((node) => this.names[node] === this.names[exact]);
    byId("matches").replaceChildren(...offered.slice(0, MOST_SUGGESTIONS).map((node) => element("li", "", this.link(node))));
    const held = this.count < this.total
      ? `This page holds ${counted(this.count)} of the ${counted(this.total)} nodes, the best connected among them. For any other, run incspec neighbors.`
      : "";
    const lead = !text ? "Type an id, or click a point." : exact < 0 && !found.length ? "No node has this id." : "";
    byId("finder-note").textContent = exact < 0 ? `${lead} ${held}` : "";
    this.choose(exact < 0 ? null : exact);
  }

  find(key) {
    byId("search").value = key;
    this.search(key);
  }

  link(node, target) {
    const key = this.title(node, target);
    if (node >= this.count) return element("span", "", key);
    return Object.assign(element("button", "link", key), { onclick: () => this.find(key), title: key });
  }

  near(node) {
    const each = this.neighbors.length / this.count;
    const places = Array.from({ length: each }, (_, i) => node * each + i);
    return places.filter((i) => this.neighbors[i] >= 0).map((i) => [this.neighbors[i], this.cosines[i]]);
  }

  choose(node) {
    this.chosen = node;
    byId("found").hidden = node === null;
    if (node !== null) {
      const cluster = this.labels ? ` It is in cluster ${this.labels[node]}.` : "";
      byId("found-note").textContent = `Its nearest among all nodes, at the newest step.${cluster}`;
      byId("neighbors").replaceChildren(
        ...this.near(node).map(([other, cosine]) =>
          element("tr", "", element("td", "", this.link(other, node >= this.sources)), element("td", "", cosine.toFixed(3))),
        ),
      );
      const when = (step) => this.steps.find((row) => row.step === step).x;
      const points = this.paths.map(({ step, columns }) => [when(step), +columns[2][node].toFixed(4)]);
      if (this.chart) this.chart.show([{ name: "cosine", colour: themed("main"), points }]);
    }
    this.onChoose(node);
  }

  // Draws the chosen node's path, and where it and its neighbours are at `step`.
  draw(pen, place, step) {
    const at = ({ columns }, node) => place([columns[0][node], columns[1][node]]);
    const present = ([x]) => !Number.isNaN(x);
    const dot = ([x, y], radius, ink) => {
      pen.beginPath();
      pen.arc(x, y, radius, 0, 2 * Math.PI);
      Object.assign(pen, { fillStyle: inkOf(ink), strokeStyle: inkOf("card"), lineWidth: 1.2 });
      pen.fill();
      pen.stroke();
    };
    const path = this.paths.map((stop) => at(stop, this.chosen)).filter(present);
    pen.beginPath();
    for (const point of path) pen.lineTo(...point);
    Object.assign(pen, { strokeStyle: inkOf("ink"), lineWidth: 1.3, lineJoin: "round" });
    pen.stroke();
    for (const point of path) dot(point, 2.6, "ink");
    const stop = nearest(this.paths, (stop) => Math.abs(stop.step - step));
    const others = this.near(this.chosen).filter(([other]) => other < this.count);
    for (const point of others.map(([other]) => at(stop, other)).filter(present)) dot(point, 4.5, "second");
    const here = at(stop, this.chosen);
    if (!present(here)) return;
    dot(here, 6.5, "alarm");
    const leftwards = here[0] > pen.canvas.clientWidth / 2;
    const label = [this.keys[this.chosen], here[0] + (leftwards ? -12 : 12), Math.max(here[1] - 8, 12)];
    Object.assign(pen, { font: "600 13px system-ui, sans-serif", textAlign: leftwards ? "right" : "left", lineWidth: 4 });
    pen.strokeText(...label);
    pen.fillStyle = inkOf("ink");
    pen.fillText(...label);
  }
}
