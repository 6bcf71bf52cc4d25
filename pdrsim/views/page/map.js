// The network on a canvas.

const WITHIN_SHADES = 24, OVER_SHADES = 8, HEIGHT_SHADES = 33, MOST_LABELS = 60, LABEL_HEIGHT = 14;
const CROWDED_PIXELS = 24;  // Where most edges are shorter than this, circles on the vertices would hide them.

class NetworkMap {
  constructor(canvas, page) {
    Object.assign(this, { canvas, page });
    const { within, over, heights, differences } = page.palette;
    this.edgeColours = [...shades(within, WITHIN_SHADES), ...shades(over, OVER_SHADES)];
    this.heightColours = shades(heights, HEIGHT_SHADES);
    this.differenceColours = shades(differences, HEIGHT_SHADES);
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

  edgeShade(share) {
    const { over_from, over_to } = this.page.palette;
    if (share <= over_from) return Math.round(Math.min(share, 1) * (WITHIN_SHADES - 1));
    return WITHIN_SHADES + Math.round(Math.min((share - 1) / (over_to - 1), 1) * (OVER_SHADES - 1));
  }

  // Each edge has a place among the colours, or −1 if it has failed. Heights run from −1 to 1.
  draw(edgeShades, colours, heights, marked, commodity) {
    const { pen, width, height } = cleanPen(this.canvas);
    const view = [width, height, this.zoom, this.shift].join();
    if (view !== this.view) this.place(width, height);
    this.view = view;
    if (this.crowded) this.drawVertices(pen, heights);
    this.drawEdges(pen, edgeShades, colours, marked);
    if (!this.crowded) this.drawVertices(pen, heights);
    if (commodity >= 0) this.drawEnds(pen, commodity);
    this.drawLabels(pen, width, height);
  }

  drawEdges(pen, edgeShades, colours, marked) {
    const { thickness, segments } = this, { failed, ink } = this.page.palette;
    const stroke = (lines, colour, width) => {
      Object.assign(pen, { strokeStyle: colour, lineWidth: width < 1.4 ? Math.min(width, 1) : width });
      for (const [x0, y0, x1, y1] of lines) {  // Lone lines, and hairlines above all, are the fastest to draw.
        pen.beginPath();
        pen.moveTo(x0, y0);
        pen.lineTo(x1, y1);
        pen.stroke();
      }
    };
    const byShade = colours.map(() => []), broken = [];
    edgeShades.forEach((shade, edge) => (shade < 0 ? broken.push(segments[edge]) : byShade[shade].push(edge)));
    pen.lineCap = "round";
    stroke(marked.map((edge) => segments[edge]), this.page.palette.marked, Math.max(2 * thickness + 10, 22));
    pen.lineCap = "butt";
    stroke(broken, failed + "44", thickness / 2);
    byShade.forEach((edges, shade) => edges.forEach((edge) => {
      stroke([segments[edge]], colours[shade], thickness * this.page.widths[edge]);
      if (this.roomy) stroke([this.barb(segments[edge])], colours[shade], thickness * 0.5);
    }));
    if (this.chosen?.edge !== undefined) this.ring(pen, segments[this.chosen.edge], thickness + 5);
    const arm = thickness + 3;
    stroke(broken.flatMap(([x0, y0, x1, y1]) => {
      const x = (x0 + x1) / 2, y = (y0 + y1) / 2;
      return [[x - arm, y - arm, x + arm, y + arm], [x - arm, y + arm, x + arm, y - arm]];
    }), ink, 2);
  }

  // An outline around the chosen agent.
  ring(pen, [x0, y0, x1, y1], reach) {
    const angle = Math.atan2(y1 - y0, x1 - x0) + Math.PI / 2;
    Object.assign(pen, { strokeStyle: "#c2187b", lineWidth: 2 });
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

  drawVertices(pen, heights) {
    const { radius } = this, { ink, height_power } = this.page.palette;
    Object.assign(pen, { strokeStyle: ink, lineWidth: Math.min(this.thickness / 4, 1) });
    this.points.forEach(([x, y], vertex) => {
      const shade = heights ? Math.sign(heights[vertex]) * Math.abs(heights[vertex]) ** height_power : 0;
      if (this.crowded && !shade) return;
      pen.fillStyle = this.heightColours[Math.round((1 + shade) / 2 * (HEIGHT_SHADES - 1))];
      pen.beginPath();
      pen.arc(x, y, radius, 0, 2 * Math.PI);
      pen.fill();
      if (!this.crowded) pen.stroke();
    });
    const chosen = this.points[this.chosen?.vertex];
    if (chosen) this.ring(pen, [...chosen, ...chosen], radius + 6);
  }

  // A square around the origin, and a ring around each target.
  drawEnds(pen, commodity) {
    const reach = this.radius + 4, [x, y] = this.points[this.page.origins[commodity]];
    Object.assign(pen, { strokeStyle: this.page.palette.ink, lineWidth: 1.2 });
    for (const target of this.page.targets[commodity]) {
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
