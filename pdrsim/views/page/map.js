// The network on a canvas.

const WITHIN_SHADES = 24, OVER_SHADES = 8, HEIGHT_SHADES = 33, MOST_LABELS = 60;

class NetworkMap {
  constructor(canvas, run) {
    Object.assign(this, { canvas, run });
    const { within, over, heights } = run.palette;
    this.edgeColours = [...shades(within, WITHIN_SHADES), ...shades(over, OVER_SHADES)];
    this.heightColours = shades(heights, HEIGHT_SHADES);
    this.extent = [0, 1].map((axis) => run.positions.reduce((most, point) => Math.max(most, point[axis]), 1e-3));
    const seen = new Map(), lengths = [];
    this.lanes = run.tails.map((tail, edge) => {  // Parallel edges lie side by side.
      const key = `${tail} ${run.heads[edge]}`, [from, to] = [run.positions[tail], run.positions[run.heads[edge]]];
      lengths.push(Math.hypot(to[0] - from[0], to[1] - from[1]));
      seen.set(key, (seen.get(key) ?? -1) + 1);
      return seen.get(key);
    });
    const median = lengths.filter(Boolean).sort((a, b) => a - b)[lengths.length >> 1] ?? 0.3;
    this.spacing = Math.min(median, 1.2 / Math.sqrt(run.vertices.length));
    this.fit();
  }

  fit() {
    Object.assign(this, { zoom: 1, shift: [0, 0] });
  }

  zoomBy(factor, x = this.canvas.clientWidth / 2, y = this.canvas.clientHeight / 2) {
    const zoom = Math.min(Math.max(this.zoom * factor, 0.5), 200), grown = zoom / this.zoom;
    const from = [x - this.canvas.clientWidth / 2, y - this.canvas.clientHeight / 2];
    this.shift = this.shift.map((shift, axis) => from[axis] + (shift - from[axis]) * grown);
    this.zoom = zoom;
  }

  place(width, height) {
    const { run, extent } = this, border = run.vertices.length <= MOST_LABELS ? Math.min(120, width / 5) : 40;
    const scale = this.zoom * Math.max(Math.min((width - border) / extent[0], (height - border * 0.7) / extent[1]), 1);
    this.points = run.positions.map(([x, y]) => [
      width / 2 + this.shift[0] + (x - extent[0] / 2) * scale,
      height / 2 + this.shift[1] - (y - extent[1] / 2) * scale,
    ]);
    this.thickness = Math.min(Math.max(this.spacing * scale / 13, 0.9), 6);
    this.roomy = this.spacing * scale > 55;
    this.segments = run.tails.map((tail, edge) => {
      const [x0, y0] = this.points[tail], [x1, y1] = this.points[run.heads[edge]];
      const aside = this.thickness * (0.6 + 1.3 * this.lanes[edge]) / (Math.hypot(x1 - x0, y1 - y0) || 1);
      const dx = (y0 - y1) * aside, dy = (x1 - x0) * aside;
      return [x0 + dx, y0 + dy, x1 + dx, y1 + dy];
    });
  }

  edgeShade(share) {
    const { over_from, over_to } = this.run.palette;
    if (share <= over_from) return Math.round(Math.min(share, 1) * (WITHIN_SHADES - 1));
    return WITHIN_SHADES + Math.round(Math.min((share - 1) / (over_to - 1), 1) * (OVER_SHADES - 1));
  }

  // Shares run from 0 upwards, with −1 for a failed edge. Heights run from −1 to 1.
  draw(shares, heights, marked, commodity) {
    const { pen, width, height } = cleanPen(this.canvas);
    const view = [width, height, this.zoom, this.shift].join();
    if (view !== this.view) this.place(width, height);
    this.view = view;
    this.drawEdges(pen, shares, marked);
    this.drawVertices(pen, heights);
    if (commodity >= 0) this.drawEnds(pen, commodity);
    this.drawLabels(pen, width, height);
  }

  drawEdges(pen, shares, marked) {
    const { thickness, segments } = this, { failed, ink } = this.run.palette;
    const stroke = (lines, colour, width) => {
      Object.assign(pen, { strokeStyle: colour, lineWidth: width < 1.4 ? Math.min(width, 1) : width });
      for (const [x0, y0, x1, y1] of lines) {  // Lone lines, and hairlines above all, are the fastest to draw.
        pen.beginPath();
        pen.moveTo(x0, y0);
        pen.lineTo(x1, y1);
        pen.stroke();
      }
    };
    const byShade = this.edgeColours.map(() => []), broken = [];
    shares.forEach((share, edge) => (share < 0 ? broken.push(segments[edge]) : byShade[this.edgeShade(share)].push(edge)));
    pen.lineCap = "round";
    stroke(marked.map((edge) => segments[edge]), this.run.palette.marked, Math.max(2 * thickness + 10, 22));
    pen.lineCap = "butt";
    stroke(broken, failed + "44", thickness / 2);
    byShade.forEach((edges, shade) => edges.forEach((edge) => {
      stroke([segments[edge]], this.edgeColours[shade], thickness * this.run.widths[edge]);
      if (this.roomy) stroke([this.barb(segments[edge])], this.edgeColours[shade], thickness * 0.5);
    }));
    const arm = thickness + 3;
    stroke(broken.flatMap(([x0, y0, x1, y1]) => {
      const x = (x0 + x1) / 2, y = (y0 + y1) / 2;
      return [[x - arm, y - arm, x + arm, y + arm], [x - arm, y + arm, x + arm, y - arm]];
    }), ink, 2);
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

  drawVertices(pen, heights) {
    const { radius } = this, { ink, height_power } = this.run.palette;
    Object.assign(pen, { strokeStyle: ink, lineWidth: Math.min(this.thickness / 4, 1) });
    this.points.forEach(([x, y], vertex) => {
      const shade = Math.sign(heights[vertex]) * Math.abs(heights[vertex]) ** height_power;
      pen.fillStyle = this.heightColours[Math.round((1 + shade) / 2 * (HEIGHT_SHADES - 1))];
      pen.beginPath();
      pen.arc(x, y, radius, 0, 2 * Math.PI);
      pen.fill();
      pen.stroke();
    });
  }

  // A square around the origin, and a ring around each target.
  drawEnds(pen, commodity) {
    const reach = this.radius + 4, [x, y] = this.points[this.run.origins[commodity]];
    Object.assign(pen, { strokeStyle: this.run.palette.ink, lineWidth: 1.2 });
    for (const target of this.run.targets[commodity]) {
      pen.beginPath();
      pen.arc(...this.points[target], reach - 1, 0, 2 * Math.PI);
      pen.stroke();
    }
    pen.lineWidth = 3;
    pen.strokeRect(x - reach, y - reach, 2 * reach, 2 * reach);
  }

  drawLabels(pen, width, height) {
    const visible = [...this.points.keys()].filter((vertex) => {
      const [x, y] = this.points[vertex];
      return x > 0 && x < width && y > 0 && y < height;
    });
    if (visible.length > MOST_LABELS) return;
    Object.assign(pen, { font: "13px system-ui, sans-serif", textAlign: "center", lineJoin: "round" });
    Object.assign(pen, { lineWidth: 4, strokeStyle: "#fff", fillStyle: this.run.palette.ink });
    const taken = [];
    for (const vertex of visible) {
      const name = this.run.vertices[vertex], text = name.length > 30 ? `${name.slice(0, 29)}…` : name;
      const [x, y] = this.points[vertex], half = pen.measureText(text).width / 2 + 2;
      const label = [text, Math.min(Math.max(x, half), width - half), y - this.radius - 6];
      const clashes = ([left, right, top]) => Math.abs(top - label[2]) < 12 && left < label[1] + half && label[1] - half < right;
      if (taken.some(clashes)) continue;  // It appears on zooming in.
      taken.push([label[1] - half, label[1] + half, label[2]]);
      pen.strokeText(...label);
      pen.fillText(...label);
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
