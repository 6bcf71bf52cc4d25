// Playback, and the controls around the map. Names enter the page as text alone.

const FRAMES_PER_SECOND = 10;
const element = (id) => document.getElementById(id);
const textElement = (tag, text) => Object.assign(document.createElement(tag), { textContent: text });

async function unpack(text, Kind) {
  const letters = atob(text), bytes = new Uint8Array(letters.length);
  for (let index = 0; index < bytes.length; index++) bytes[index] = letters.charCodeAt(index);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Kind(await new Response(stream).arrayBuffer());
}

class Player {
  constructor(run, flows, heights, capacities, costs, scalars) {
    Object.assign(this, { run, flows, heights, capacities, costs, frame: 0, playing: false, pointer: null });
    this.map = new NetworkMap(element("map"), run);
    this.chart = new Chart(element("chart"), run, scalars);
    this.describe();
    this.listen();
    this.choose(0);
  }

  // Layer 0 is all commodities together, and the others are one each.
  slice(values, size, layer, frame = this.frame) {
    const start = (frame * (this.run.commodities.length + 1) + layer) * size;
    return values.subarray(start, start + size);
  }

  flowsOf(layer, frame) { return this.slice(this.flows, this.run.tails.length, layer, frame); }

  heightsOf(layer, frame) { return this.slice(this.heights, this.run.vertices.length, layer, frame); }

  capacity(edge) { return this.capacities[this.run.capacityOf[this.frame] * this.run.tails.length + edge]; }

  utilisation(edge, loads) {
    const load = loads[edge] + (this.run.shared ? loads[edge ^ 1] : 0);
    return load > 0 ? load / this.capacity(edge) : 0;
  }

  describe() {
    const { run } = this, [label, names] = run.culprits;
    document.title = `${run.name} · pdrsim`;
    document.querySelector("header").className = run.verdict;
    element("name").textContent = `${run.name} · ${run.vertices.length} vertices, ${run.tails.length} edges · ${run.rule ? `rule ${run.rule}` : "no round was run"}`;
    document.body.classList.toggle("still", run.rounds.length === 1);
    element("verdict").textContent = run.headline;
    const shading = run.marked.length ? ` (in yellow${run.rounds.length > 1 ? " at the end" : ""})` : "";
    element("culprits").textContent = names && `${label}${shading}: ${names}`;
    element("commodity").append(...["All commodities", ...run.commodities].map((name) => textElement("option", name)));
    if (run.commodities.length < run.commodityCount) {
      element("subset").textContent =
        `${run.commodities.length} of ${run.commodityCount} are in this page. The flag --commodity chooses others.`;
    }
    for (const { name, colour, style } of SERIES) {
      const term = textElement("dt", name), sample = document.createElement("i");
      Object.assign(sample.style, { color: colour, borderTopStyle: style });
      term.prepend(sample);
      element("scalars").append(term, document.createElement("dd"));
    }
    element("events-title").hidden = !run.events.length;
    for (const [round, text] of run.events) {
      const item = element("events").appendChild(textElement("li", `${round}: ${text}`));
      item.onclick = () => this.seekRound(round + 1);
    }
    element("scrubber").max = run.rounds.length - 1;
    element("height-ramp").style.background = `linear-gradient(to right, ${run.palette.heights})`;
  }

  choose(layer) {
    const { within, over } = this.run.palette;
    const largest = (valuesOf) => this.run.rounds.reduce((most, _, frame) =>
      valuesOf(frame).reduce((found, value) => Math.max(found, Math.abs(value)), most), 0) || 1;
    const ticks = (id, labels) => element(id).replaceChildren(...labels.map((text) => textElement("span", text)));
    this.layer = layer;
    this.tallest = largest((frame) => this.heightsOf(layer, frame));
    this.fullest = largest((frame) => this.flowsOf(layer, frame));
    const stops = within.map((colour, index) => `${colour} ${index / (within.length - 1) * 66.7}%`);
    element("edge-title").textContent = layer ? "Edges: flow of this commodity" : "Edges: utilisation";
    const plain = layer || this.run.full;  // Where overload is no fault, there is no orange.
    element("edge-ramp").style.background = `linear-gradient(to right, ${plain ? within : [...stops, `${over[0]} 66.7%`, over[1]]})`;
    ticks("edge-ticks", layer ? ["0", figure(this.fullest, 3)] : plain ? ["0%", `${figure(100 * this.run.full, 3)}%`] : ["0%", "50%", "100%", "150%"]);
    element("ends").hidden = !layer;
    element("height-title").textContent = layer ? "Vertices: height" : "Vertices: the height furthest from 0";
    const shadeAt = (place) => Math.sign(place) * Math.abs(place) ** (1 / this.run.palette.height_power);
    ticks("height-ticks", [-1, -0.5, 0, 0.5, 1].map((place) => figure(shadeAt(place) * this.tallest, 2)));
    this.draw();
  }

  draw() {
    const { run, layer } = this, round = run.rounds[this.frame], flows = this.flowsOf(layer);
    const shares = Array.from(flows, (flow, edge) =>
      this.capacity(edge) < 0 ? -1 : layer ? flow / this.fullest :
        run.full ? Math.min(this.utilisation(edge, flows) / run.full, 1) : this.utilisation(edge, flows));
    const ended = this.frame === run.rounds.length - 1;
    this.map.draw(shares, this.heightsOf(layer).map((height) => height / this.tallest), ended ? run.marked : [], layer - 1);
    if (run.rounds.length > 1) this.chart.draw(round);
    this.chart.valuesAt(round).forEach((value, index) => {
      element("scalars").children[2 * index + 1].textContent = figure(value);
    });
    run.events.forEach(([at], index) => element("events").children[index].classList.toggle("past", at < round));
    const drift = run.drifts[this.frame];
    element("drift").textContent = drift ? `Recomputed, with a drift of ${figure(drift, 2)} from the recording.` : "";
    element("round").textContent = run.rounds.length > 1 ? `Round ${round} of ${run.rounds.at(-1)}` : "";
    element("scrubber").value = this.frame;
    this.explain();
  }

  explain() {
    const tip = element("tip"), found = this.pointer && this.map.find(...this.pointer);
    tip.hidden = !found;
    if (!found) return;
    tip.textContent = (found.edge === undefined ? this.vertexLines(found.vertex) : this.edgeLines(found.edge)).join("\n");
    tip.style.left = `${Math.min(this.pointer[0] + 14, this.map.canvas.clientWidth - tip.offsetWidth - 4)}px`;
    tip.style.top = `${Math.min(this.pointer[1] + 14, this.map.canvas.clientHeight - tip.offsetHeight - 4)}px`;
  }

  vertexLines(vertex) {
    const height = `Height ${figure(this.heightsOf(this.layer)[vertex])}`;
    return [this.run.vertices[vertex], ...(this.run.rounds.length > 1 ? [height] : [])];
  }

  edgeLines(edge) {
    const { vertices, tails, heads, commodities, shared, linkNames, costName } = this.run, loads = this.flowsOf(0);
    const name = `${vertices[tails[edge]]} → ${vertices[heads[edge]]} (${linkNames[edge] || `edge ${edge}`})`;
    if (this.capacity(edge) < 0) return [name, "Failed"];
    return [
      name,
      `Load ${figure(loads[edge])} of ${figure(this.capacity(edge))}`,
      `Utilisation ${figure(100 * this.utilisation(edge, loads))}%${shared ? ", both ways" : ""}`,
      ...(costName ? [`${costName} ${figure(this.costs[this.frame * tails.length + edge])}`] : []),
      ...(this.layer ? [`Flow of ${commodities[this.layer - 1]}: ${figure(this.flowsOf(this.layer)[edge])}`] : []),
    ];
  }

  seek(frame) {
    this.frame = Math.min(Math.max(frame, 0), this.run.rounds.length - 1);
    this.draw();
  }

  seekRound(round) {
    const distances = this.run.rounds.map((at) => Math.abs(at - round));
    this.seek(distances.indexOf(Math.min(...distances)));
  }

  play(playing) {
    const last = this.run.rounds.length - 1;
    this.playing = playing;
    element("play").textContent = playing ? "Pause" : "Play";
    cancelAnimationFrame(this.request);
    if (!playing) return;
    if (this.frame === last) this.seek(0);
    let before = performance.now(), owed = 0;
    const tick = (now) => {
      owed += Math.min(Math.max(now - before, 0), 250) / 1000 * FRAMES_PER_SECOND * element("speed").value;
      before = now;
      if (owed >= 1) this.seek(this.frame + Math.floor(owed));
      owed %= 1;
      if (this.frame === last) this.play(false);
      else this.request = requestAnimationFrame(tick);
    };
    this.request = requestAnimationFrame(tick);
  }

  listen() {
    const { map, chart } = this, speed = element("speed");
    const zoom = (...how) => { how.length ? map.zoomBy(...how) : map.fit(); this.draw(); };
    const hasten = (by) => { speed.selectedIndex = Math.min(Math.max(speed.selectedIndex + by, 0), speed.length - 1); };
    element("play").onclick = () => this.play(!this.playing);
    element("scrubber").oninput = (event) => this.seek(Number(event.target.value));
    element("commodity").onchange = (event) => this.choose(event.target.selectedIndex);
    element("zoom-in").onclick = () => zoom(1.5);
    element("zoom-out").onclick = () => zoom(1 / 1.5);
    element("zoom-fit").onclick = () => zoom();
    map.canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      zoom(Math.exp(-event.deltaY / 400), event.offsetX, event.offsetY);
    }, { passive: false });
    const pressed = new Map(), at = (event) => [event.offsetX, event.offsetY];  // Fingers, or the mouse.
    map.canvas.onpointerdown = (event) => {
      pressed.set(event.pointerId, (this.pointer = at(event)));
      this.explain();
    };
    map.canvas.onpointermove = (event) => {
      const before = pressed.get(event.pointerId), now = (this.pointer = at(event));
      if (!before) return this.explain();
      pressed.set(event.pointerId, now);
      map.shift = map.shift.map((shift, axis) => shift + (now[axis] - before[axis]) / pressed.size);
      const other = [...pressed.values()].find((point) => point !== now);
      const apart = (point) => Math.hypot(point[0] - other[0], point[1] - other[1]) || 1;
      if (other) zoom(apart(now) / apart(before), (now[0] + other[0]) / 2, (now[1] + other[1]) / 2);
      else this.draw();
    };
    map.canvas.onpointerup = map.canvas.onpointercancel = (event) => pressed.delete(event.pointerId);
    map.canvas.onpointerleave = (event) => {
      pressed.delete(event.pointerId);
      if (event.pointerType === "mouse") this.pointer = null;  // What a finger has tapped stays.
      this.explain();
    };
    chart.canvas.onpointerdown = chart.canvas.onpointermove = (event) => {
      if (event.buttons) this.seekRound(chart.roundAt(event.offsetX));
    };
    window.onresize = () => this.draw();
    window.onkeydown = (event) => {
      const stride = event.shiftKey ? 10 : 1;
      const action = {
        " ": () => this.play(!this.playing),
        ArrowRight: () => this.seek(this.frame + stride),
        ArrowLeft: () => this.seek(this.frame - stride),
        ArrowUp: () => hasten(1),
        ArrowDown: () => hasten(-1),
        Home: () => this.seek(0),
        End: () => this.seek(Infinity),
        "+": () => zoom(1.5),
        "=": () => zoom(1.5),
        "-": () => zoom(1 / 1.5),
        0: () => zoom(),
      }[event.key];
      if (!action || event.ctrlKey || event.metaKey || event.altKey || event.target.tagName === "SELECT") return;
      event.preventDefault();
      action();
    };
  }
}

(async () => {
  const run = JSON.parse(element("data").textContent), { flows, heights, capacities, costs, scalars } = run.packed;
  const arrays = await Promise.all([
    unpack(flows, Float32Array), unpack(heights, Float32Array), unpack(capacities, Float64Array),
    unpack(costs, Float32Array), unpack(scalars, Float64Array),
  ]);
  window.player = new Player(run, ...arrays);
})();
