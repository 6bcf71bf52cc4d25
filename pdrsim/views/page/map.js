// The network on a canvas.

const MOST_LABELS = 60, LABEL_HEIGHT = 14, CHOSEN = "#c2187b";
const CROWDED_PIXELS = 24;  // Where most edges are shorter than this, circles on the vertices would hide them.

class NetworkMap {
  constructor(canvas, page) {
    Object.assign(this, { canvas, page });
    this.extent = [0, 1].map((axis) => page.positions.reduce((most, point) => Math.max(most, point[axis]), 1e-3));
    const seen = new Map(), lengths = [];
    this.lanes = page.tails.map((tail, edge) => {  // Parallel edges lie side by side.
      const key = `${tail} ${page.heads[edge]}`, [from, to] = [page.positions[tail], page.positions[page.heads[edge]]];
      lengths.push(Math.hypot(to[0] - from[0], to[1] - from[1]));
      seen.set(key, (seen.get(key) ?? -1) + 1);
      return seen.get(key);
    });
    const median = lengths.filter(Boolean).sort((a, b) => a - b)[lengths.length >> 1] ?? 0.3;
    this.spacing = Math.min(median, 1.2 / Math.sqrt(page.vertices.length));
    this.fit();
  }

  fit() {
    Object.assign(this, { zoom: 1, shift: [0, 0] });
  }

  fromCentre(canvas, [x, y]) {
    return [x - canvas.clientWidth / 2, y - canvas.clientHeight / 2];
  }

  // The point that stays where it is counts from the centre.
  zoomBy(factor, x = 0, y = 0) {
    const zoom = Math.min(Math.max(this.zoom * factor, 0.5), 200), grown = zoom / this.zoom, from = [x, y];
    this.shift = this.shift.map((shift, axis) => from[axis] + (shift - from[axis]) * grown);
    this.zoom = zoom;
  }

  place(width, height) {
    const { page, extent } = this, border = page.vertices.length <= MOST_LABELS ? Math.min(120, width / 5) : 40;
    const scale = this.zoom * Math.max(Math.min((width - border) / extent[0], (height - border * 0.7) / extent[1]), 1);
    this.points = page.positions.map(([x, y]) => [
      width / 2 + this.shift[0] + (x - extent[0] / 2) * scale,
      height / 2 + this.shift[1] - (y - extent[1] / 2) * scale,
    ]);
    this.thickness = Math.min(Math.max(this.spacing * scale / 13, 1.3), 6);
    this.crowded = this.spacing * scale < CROWDED_PIXELS;
    this.roomy = this.spacing * scale > 55;
    this.segments = page.tails.map((tail, edge) => {
      const [x0, y0] = this.points[tail], [x1, y1] = this.points[page.heads[edge]];
      const aside = this.thickness * (0.6 + 1.3 * this.lanes[edge]) / (Math.hypot(x1 - x0, y1 - y0) || 1);
      const dx = (y0 - y1) * aside, dy = (x1 - x0) * aside;
      return [x0 + dx, y0 + dy, x1 + dx, y1 + dy];
    });
  }

  // Brings a vertex or an edge into view, if it is outside.
  reveal({ vertex, edge }) {
    const [x, y] = this.points[vertex ?? this.page.tails[edge]], { clientWidth, clientHeight } = this.canvas;
    if (x > 0 && x < clientWidth && y > 0 && y < clientHeight) return;
    this.shift = this.fromCentre(this.canvas, [x, y]).map((away, axis) => this.shift[axis] - away);
  }

  // The styles of the edges and the vertices have `colours`, each agent's place among them in `shades`,
  // and the place that is `calm`. That of the edges also has `hasFailed`, and `byFlow` for their widths.
  draw(edges, vertices, marked, commodity) {
    const { pen, width, height } = cleanPen(this.canvas);
    const view = [width, height, this.zoom, this.shift].join();
    if (view !== this.view) this.place(width, height);
    this.view = view;
    if (this.crowded) this.drawVertices(pen, vertices);
    this.drawEdges(pen, edges, marked);
    if (!this.crowded) this.drawVertices(pen, vertices);
    if (commodity >= 0) this.drawEnds(pen, commodity);
    this.drawLabels(pen, width, height);
    if (this.chosen) this.drawChosen(pen);
  }

  // `strength` runs from 0 for the calm shade to 1. A line under a pixel wide would lose its colour.
  widthOf(edge, strength, byFlow) {
    if (byFlow) return Math.max(strength * Math.max(1.5 * this.thickness, 5), 1);
    return Math.max(this.thickness * this.page.widths[edge], this.crowded ? 1 + 1.4 * strength ** 2 : 1);
  }

  drawEdges(pen, { shades, colours, calm, hasFailed, byFlow }, marked) {
    const { thickness, segments } = this, { failed, unknown, ink } = this.page.palette;
    const stroke = (lines, colour, width) => {
      Object.assign(pen, { strokeStyle: colour, lineWidth: width < 1.3 ? 1 : width });
      for (const [x0, y0, x1, y1] of lines) {  // Lone lines, and hairlines above all, are the fastest to draw.
        pen.beginPath();
        pen.moveTo(x0, y0);
        pen.lineTo(x1, y1);
        pen.stroke();
      }
    };
    const byShade = colours.map(() => []), broken = [], blank = [];
    shades.forEach((shade, edge) => (hasFailed(edge) ? broken.push(segments[edge]) : byShade[shade] ? byShade[shade].push(edge) : blank.push(segments[edge])));
    pen.lineCap = "round";
    stroke(marked.map((edge) => segments[edge]), this.page.palette.marked, Math.max(2 * thickness + 10, 22));
    pen.lineCap = "butt";
    stroke(broken, failed + "44", thickness / 2);
    stroke(blank, unknown, 1);
    for (const shade of [...colours.keys()].sort((a, b) => Math.abs(a - calm) - Math.abs(b - calm))) {
      const strength = Math.abs(shade - calm) / (colours.length - 1 - calm), idle = byFlow && !strength;
      for (const edge of byShade[shade]) {
        const width = this.widthOf(edge, strength, byFlow);
        stroke([segments[edge]], idle ? unknown : colours[shade], width);
        if (this.roomy && !idle) stroke([this.barb(segments[edge])], colours[shade], Math.min(thickness * 0.5, width));
      }
    }
    const arm = thickness + 3;
    stroke(broken.flatMap(([x0, y0, x1, y1]) => {
      const x = (x0 + x1) / 2, y = (y0 + y1) / 2;
      return [[x - arm, y - arm, x + arm, y + arm], [x - arm, y + arm, x + arm, y - arm]];
    }), ink, 2);
  }

  // An outline around the chosen agent.
  drawChosen(pen) {
    const { vertex, edge } = this.chosen, point = this.points[vertex], [x0, y0, x1, y1] = point ? [...point, ...point] : this.segments[edge];
    const angle = Math.atan2(y1 - y0, x1 - x0) + Math.PI / 2, reach = Math.max(point ? this.radius + 6 : this.thickness + 5, this.crowded ? 13 : 0);
    Object.assign(pen, { strokeStyle: CHOSEN, lineWidth: this.crowded ? 3 : 2 });
    pen.beginPath();
    pen.arc(x0, y0, reach, angle, angle + Math.PI);
    pen.arc(x1, y1, reach, angle + Math.PI, angle);
    pen.closePath();
    pen.stroke();
  }

  // Half an arrowhead, on the outer side of an edge.
  barb([x0, y0, x1, y1]) {
    const size = 1.6 * this.thickness / (Math.hypot(x1 - x0, y1 - y0) || 1);
    const dx = (x1 - x0) * size, dy = (y1 - y0) * size, x = 0.4 * x0 + 0.6 * x1, y = 0.4 * y0 + 0.6 * y1;
    return [x, y, x - 1.4 * dx - dy, y - 1.4 * dy + dx];
  }

  get radius() {
    return 1.9 * this.thickness + 0.3;
  }

  drawVertices(pen, style) {
    const { radius } = this, { ink, failed } = this.page.palette;
    Object.assign(pen, { strokeStyle: ink, lineWidth: Math.min(this.thickness / 4, 1) });
    this.points.forEach(([x, y], vertex) => {
      const shade = style?.shades[vertex];
      if (this.crowded && !(Math.abs(shade - style?.calm) > 0)) return;
      pen.fillStyle = style ? style.colours[shade] ?? failed : "#fff";
      pen.beginPath();
      pen.arc(x, y, radius, 0, 2 * Math.PI);
      pen.fill();
      if (!this.crowded) pen.stroke();
    });
  }

  // A square around each source, and a ring around each target. Of many, each is smaller.
  drawEnds(pen, commodity) {
    const { sources, targets } = this.page.ends[commodity];
    for (const ends of [sources, targets]) {
      const alone = ends.length === 1, reach = this.radius + (alone ? 5 : this.crowded ? -0.5 : 3);
      Object.assign(pen, { strokeStyle: this.page.palette.ink, lineWidth: alone ? 3 : 1 });
      for (const [x, y] of ends.map((vertex) => this.points[vertex])) {
        pen.beginPath();
        if (ends === sources) pen.rect(x - reach, y - reach, 2 * reach, 2 * reach);
        else pen.arc(x, y, reach, 0, 2 * Math.PI);
        pen.stroke();
      }
    }
  }

  drawLabels(pen, width, height) {
    const visible = [...this.points.keys()].filter((vertex) => {
      const [x, y] = this.points[vertex];
      return x > 0 && x < width && y > 0 && y < height;
    });
    if (visible.length > MOST_LABELS) return;
    Object.assign(pen, { font: "13px system-ui, sans-serif", textAlign: "center", lineJoin: "round" });
    Object.assign(pen, { lineWidth: 4, strokeStyle: "#fff", fillStyle: this.page.palette.ink });
    const { radius } = this, taken = visible.map((vertex) => [...this.points[vertex], radius - 2, radius - 2]);
    for (const vertex of visible) {
      const name = this.page.vertices[vertex], text = name.length > 30 ? `${name.slice(0, 29)}…` : name;
      const [x, y] = this.points[vertex], half = pen.measureText(text).width / 2 + 1;
      const box = [this.page.sides[vertex], [0, 1], [0, -1], [1, 0], [-1, 0]].map(([right, up]) => {
        const away = (radius + 3) / Math.hypot(right, up), middle = x + right * (half + away);
        return [Math.min(Math.max(middle, half), width - half), y - up * (LABEL_HEIGHT / 2 + away), half, LABEL_HEIGHT / 2];
      }).find((mine) => !taken.some((other) => [0, 1].every((axis) => Math.abs(mine[axis] - other[axis]) < mine[axis + 2] + other[axis + 2])));
      if (!box) continue;  // It appears on zooming in.
      taken.push(box);
      pen.strokeText(text, box[0], box[1] + 4);
      pen.fillText(text, box[0], box[1] + 4);
    }
  }

  // The vertex or edge under a point, if there is one.
  find(x, y) {
    const nearest = (items, distance, reach) => items.reduce((best, item, index) => {
      const away = distance(item);
      return away < best.away ? { index, away } : best;
    }, { index: -1, away: reach }).index;
    const vertex = nearest(this.points, ([px, py]) => Math.hypot(px - x, py - y), this.radius + 2);
    if (vertex >= 0) return { vertex };
    const edge = nearest(this.segments, ([x0, y0, x1, y1]) => {
      const dx = x1 - x0, dy = y1 - y0;
      const along = Math.min(Math.max(((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy || 1), 0), 1);
      return Math.hypot(x0 + along * dx - x, y0 + along * dy - y);
    }, this.thickness + 5);
    return edge >= 0 ? { edge } : null;
  }
}
