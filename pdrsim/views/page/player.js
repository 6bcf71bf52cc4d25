// Playback, and the controls around the maps.

const FRAMES_PER_SECOND = 10, MOST_CHOICES = 20000, DRAG_PIXELS = 5;
const SCALARS = ["Objective z", "Worst imbalance", "Worst overload"];

class Player {
  constructor(page, runs) {
    Object.assign(this, { page, runs, frame: page.rounds.length - 1, playing: false, pointer: null });
    runs.forEach((run, side) => { if (run.forkedAt !== null) run.parent = runs[1 - side]; });
    this.events = runs.flatMap((run, side) => run.events
      .filter(([round, text]) => !side || !runs[0].events.some(([at, same]) => at === round && same === text)))
      .sort((a, b) => a[0] - b[0]);
    const marks = [...new Set(this.events.map(([round]) => round))];
    this.maps = [...document.querySelectorAll("main canvas")].slice(0, 2 * runs.length - 1).map((canvas) => new NetworkMap(canvas, page));
    this.map = this.maps[0];
    this.chart = new Chart(element("chart"), page, marks);
    this.chart.show(runs.flatMap((run, side) => SCALARS.map((_, index) => (
      { rounds: run.charted, values: run.series(index), colour: LINE_COLOURS[index], dash: DASHES[side] }))), true);
    this.inspector = new Inspector(page, runs, marks);
    this.describe();
    this.listen();
    this.choose(0);
  }

  describe() {
    const { page, runs } = this, [run] = runs, size = `${page.vertices.length} vertices, ${page.tails.length} edges`;
    document.title = `${run.name} · pdrsim`;
    document.body.classList.toggle("still", page.rounds.length === 1);
    document.body.classList.toggle("light", page.light);
    document.body.classList.toggle("two", runs.length > 1);
    if (runs.length > 1) this.compare(size);
    else {
      const [label, names] = run.culprits;
      const shading = run.marked.length ? ` (in yellow${page.rounds.length > 1 ? " at the end" : ""})` : "";
      document.querySelector("header").className = run.verdict;
      element("name").textContent = `${run.name} · ${size} · ${run.rule ? `rule ${run.rule}` : "no round was run"}`;
      element("verdict").textContent = run.headline;
      element("culprits").textContent = names && `${label}${shading}: ${names}`;
    }
    element("commodity").append(...["All commodities", ...page.commodities].map((name) => textElement("option", name)));
    if (page.light) {
      element("subset").textContent = `This page has the stored loads and congestions. For heights and commodities, add ${page.untrusted ? "--trust and " : ""}--commodity NAME.`;
    } else if (page.commodities.length < page.commodityCount) {
      element("subset").textContent =
        `${page.commodities.length} of ${page.commodityCount} are in this page. The flag --commodity chooses others.`;
    }
    const choices = [...page.vertices.map((name, vertex) => [name, `v${vertex}`]), ...page.tails.map((_, edge) => [this.inspector.edgeName(edge), `e${edge}`])];
    element("agent").append(...choices.slice(0, MOST_CHOICES).map((choice) => new Option(...choice)));
    fillLegend(element("scalars"), SCALARS, runs.length);
    element("events-title").hidden = !this.events.length;
    element("scrubber").max = page.rounds.length - 1;
    element("height-ramp").style.background = `linear-gradient(to right, ${page.palette.heights})`;
    element("difference-ramp").style.background = `linear-gradient(to right, ${page.palette.differences})`;
  }

  compare(size) {
    const { page, runs } = this, fork = runs.findIndex((run) => run.parent);
    const relation = fork < 0 ? "" : ` · ${"AB"[fork]} is a fork of ${"BA"[fork]} at round ${runs[fork].forkedAt}`;
    element("name").textContent = size + relation;
    element("verdict").textContent = `A: ${runs[0].file} against B: ${runs[1].file}`;
    element("culprits").textContent = page.differs ? `What differs: ${page.differs}.` : "Their settings are the same.";
    const captions = document.querySelectorAll("figcaption");
    runs.forEach((run, side) => { captions[side].textContent = `${"AB"[side]} · ${run.headline}`; });
  }

  differences(frame) {
    const [first, second] = this.runs.map((run) => run.values("flows", frame, this.layer));
    return second.map((flow, edge) => flow - first[edge]);
  }

  choose(layer) {
    const { page, runs } = this, { within, over, height_power } = page.palette;
    const largest = (valuesOf) => page.rounds.reduce((most, _, frame) =>
      (valuesOf(frame) ?? []).reduce((found, value) => Math.max(found, Math.abs(value)), most), 0);
    const ofAll = (name) => Math.max(...runs.map((run) => largest((frame) => run.values(name, frame, layer)))) || 1;
    const ticks = (id, labels) => element(id).replaceChildren(...labels.map((text) => textElement("span", text)));
    Object.assign(this, { layer, tallest: ofAll("heights"), fullest: ofAll("flows"), full: runs[0].full });
    const stops = within.map((colour, index) => `${colour} ${index / (within.length - 1) * 66.7}%`);
    element("edge-title").textContent = layer ? "Edges: flow of this commodity" : "Edges: utilisation";
    const plain = layer || this.full;  // Where overload is no fault, there is no orange.
    element("edge-ramp").style.background = `linear-gradient(to right, ${plain ? within : [...stops, `${over[0]} 66.7%`, over[1]]})`;
    ticks("edge-ticks", layer ? ["0", figure(this.fullest, 3)] : plain ? ["0%", `${figure(100 * this.full, 3)}%`] : ["0%", "50%", "100%", "150%"]);
    element("ends").hidden = !layer;
    element("height-title").textContent = layer ? "Vertices: height" : "Vertices: the height furthest from 0";
    const shadeAt = (place) => Math.sign(place) * Math.abs(place) ** (1 / height_power);
    ticks("height-ticks", [-1, -0.5, 0, 0.5, 1].map((place) => figure(shadeAt(place) * this.tallest, 2)));
    this.inspector.choose(this.inspector.agent, layer);
    this.draw();
  }

  inspect(agent) {
    this.inspector.choose(agent, this.layer);
    this.draw();
  }

  draw() {
    const { page, runs, layer, frame, maps, inspector } = this, round = page.rounds[frame];
    maps.forEach((map) => Object.assign(map, { zoom: this.map.zoom, shift: this.map.shift, chosen: inspector.agent }));
    runs.forEach((run, side) => {
      const flows = run.values("flows", frame, layer), ended = round >= run.rounds.at(-1);
      const shades = Array.from(flows, (flow, edge) => {
        if (run.capacity(edge, frame) < 0) return -1;
        const share = layer ? flow / this.fullest : run.utilisation(edge, frame, flows);
        return this.map.edgeShade(this.full && !layer ? Math.min(share / this.full, 1) : share);
      });
      const heights = run.values("heights", frame, layer)?.map((height) => height / this.tallest);
      maps[side].draw(shades, this.map.edgeColours, heights, ended ? run.marked : [], layer - 1);
    });
    if (runs.length > 1) this.drawDifference(maps[2]);
    if (page.rounds.length > 1) this.chart.draw(round);
    fillValues(element("scalars"), SCALARS.flatMap((_, index) => runs.map((run) => run.scalar(index, frame))));
    const drift = Math.max(...runs.map((run) => run.drifts[run.frameOf[frame]]));
    element("drift").textContent = drift ? `Recomputed, with a drift of ${figure(drift, 2)} from the recording.` : "";
    element("round").textContent = page.rounds.length > 1 ? `Round ${round} of ${page.rounds.at(-1)}` : "";
    const intervals = new Set(runs.map((run) => run.at(frame).intervals[run.at(frame).frameOf[frame]]).filter(Boolean));
    element("interval").textContent = intervals.size ? `Interval ${[...intervals].join(" and ")}` : "";
    element("scrubber").value = frame;
    this.listEvents(round);
    inspector.draw(frame);
    this.explain();
  }

  // The scale follows the frame, because two runs may differ by far less at the end than on the way.
  drawDifference(map) {
    const differences = this.differences(this.frame), colours = map.differenceColours, middle = (colours.length - 1) / 2;
    const widest = differences.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
    const ordered = Array.from(differences, (value) => Math.round(middle * Math.abs(value) / (widest || 1)) * 2 - (value < 0));
    const outwards = colours.map((_, shade) => colours[middle + (shade % 2 ? -(shade + 1) / 2 : shade / 2)]);
    map.draw(ordered.map((shade) => Math.max(shade, 0)), outwards, null, [], this.layer - 1);
    element("difference").textContent = `B − A · ${this.layer ? "flow" : "load"}${widest ? "" : ": no difference"}`;
    element("difference-ticks").replaceChildren(...[-widest, 0, widest].map((value) => textElement("span", figure(value, 3))));
  }

  // Of many events, only those around the round are listed.
  listEvents(round) {
    const { events } = this, past = events.filter(([at]) => at < round).length;
    const many = events.length > this.page.palette.most_event_lines, first = many ? Math.max(past - 3, 0) : 0;
    if (past === this.listed) return;
    this.listed = past;
    element("events").replaceChildren(...events.slice(first, many ? first + 6 : Infinity).map(([at, text]) =>
      Object.assign(textElement("li", `${at}: ${text}`), { className: at < round ? "past" : "", onclick: () => this.seekRound(at + 1) })));
  }

  explain() {
    const tip = element("tip"), { map, point } = this.pointer ?? {}, found = map?.find(...point);
    tip.hidden = !found;
    if (!found) return;
    const main = tip.parentElement.getBoundingClientRect(), box = map.canvas.getBoundingClientRect(), run = this.runs[this.maps.indexOf(map)];
    const lines = found.edge === undefined ? this.vertexLines(run, found.vertex) : this.edgeLines(run, found.edge);
    tip.textContent = lines.join("\n");
    tip.style.left = `${Math.min(box.x - main.x + point[0] + 14, main.width - tip.offsetWidth - 4)}px`;
    tip.style.top = `${Math.min(box.y - main.y + point[1] + 14, main.height - tip.offsetHeight - 4)}px`;
  }

  vertexLines(run, vertex) {
    const heights = run?.rule && run.values("heights", this.frame, this.layer);
    return [this.page.vertices[vertex], ...(heights ? [`Height ${figure(heights[vertex])}`] : [])];
  }

  // With no run, the edge is on the map of differences.
  edgeLines(run, edge) {
    const { frame, layer } = this, name = this.inspector.edgeName(edge);
    if (!run) {
      const flows = this.runs.map((own, side) => `${"AB"[side]} ${figure(own.values("flows", frame, layer)[edge])}`);
      return [name, ...flows, `B − A ${figure(this.differences(frame)[edge])}`];
    }
    if (run.capacity(edge, frame) < 0) return [name, "Failed"];
    return [
      name,
      `Load ${figure(run.values("flows", frame)[edge])} of ${figure(run.capacity(edge, frame))}`,
      `Utilisation ${figure(100 * run.utilisation(edge, frame))}%${run.shared ? ", both ways" : ""}`,
      run.costName && `${run.costName} ${figure(run.values("costs", frame)?.[edge])}`,
      run.rule && `Congestion ${figure(run.values("congestions", frame)[edge])}`,
      layer && `Flow of ${this.page.commodities[layer - 1]}: ${figure(run.values("flows", frame, layer)[edge])}`,
      layer && run.rule && `Drop in height ${figure(run.drop("heights", edge, frame, layer))}`,
      layer && run.message && `Drop in ${run.message} ${figure(run.drop("messages", edge, frame, layer))}`,
    ].filter(Boolean);
  }

  seek(frame) {
    this.frame = Math.min(Math.max(frame, 0), this.page.rounds.length - 1);
    this.draw();
  }

  seekRound(round) {
    const distances = this.page.rounds.map((at) => Math.abs(at - round));
    this.seek(distances.indexOf(Math.min(...distances)));
  }

  play(playing) {
    const last = this.page.rounds.length - 1;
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

  // All maps pan and zoom together. A press that does not move chooses an agent.
  listenTo(map, zoom) {
    const { canvas } = map, pressed = new Map(), at = (event) => [event.offsetX, event.offsetY];  // Fingers, or the mouse.
    let dragged = 0;
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      zoom(Math.exp(-event.deltaY / 400), ...this.map.fromCentre(canvas, at(event)));
    }, { passive: false });
    canvas.onpointerdown = (event) => {
      dragged = pressed.size ? Infinity : 0;
      pressed.set(event.pointerId, at(event));
      this.pointer = { map, point: at(event) };
      this.explain();
    };
    canvas.onpointermove = (event) => {
      const before = pressed.get(event.pointerId), now = at(event);
      this.pointer = { map, point: now };
      if (!before) return this.explain();
      pressed.set(event.pointerId, now);
      dragged += Math.hypot(now[0] - before[0], now[1] - before[1]);
      this.map.shift = this.map.shift.map((shift, axis) => shift + (now[axis] - before[axis]) / pressed.size);
      const other = [...pressed.values()].find((point) => point !== now);
      const apart = (point) => Math.hypot(point[0] - other[0], point[1] - other[1]) || 1;
      if (other) zoom(apart(now) / apart(before), ...this.map.fromCentre(canvas, [(now[0] + other[0]) / 2, (now[1] + other[1]) / 2]));
      else this.draw();
    };
    canvas.onpointerup = (event) => {
      if (pressed.delete(event.pointerId) && dragged < DRAG_PIXELS) this.inspect(map.find(...at(event)));
    };
    canvas.onpointercancel = canvas.onpointerleave = (event) => {
      pressed.delete(event.pointerId);
      if (event.pointerType === "mouse") this.pointer = null;  // What a finger has tapped stays.
      this.explain();
    };
  }

  listen() {
    const speed = element("speed");
    const zoom = (...how) => { how.length ? this.map.zoomBy(...how) : this.map.fit(); this.draw(); };
    const hasten = (by) => { speed.selectedIndex = Math.min(Math.max(speed.selectedIndex + by, 0), speed.length - 1); };
    element("play").onclick = () => this.play(!this.playing);
    element("scrubber").oninput = (event) => this.seek(Number(event.target.value));
    element("commodity").onchange = (event) => this.choose(event.target.selectedIndex);
    element("agent").onchange = ({ target: { value } }) => this.inspect(value ? { [value[0] === "v" ? "vertex" : "edge"]: Number(value.slice(1)) } : null);
    element("zoom-in").onclick = () => zoom(1.5);
    element("zoom-out").onclick = () => zoom(1 / 1.5);
    element("zoom-fit").onclick = () => zoom();
    for (const map of this.maps) this.listenTo(map, zoom);
    for (const chart of [this.chart, this.inspector.chart]) {
      chart.canvas.onpointerdown = chart.canvas.onpointermove = (event) => {
        if (event.buttons) this.seekRound(chart.roundAt(event.offsetX));
      };
    }
    window.onresize = () => this.draw();
    window.onkeydown = (event) => {
      const stride = event.shiftKey ? 10 : 1;
      const action = {
        " ": () => this.play(!this.playing),
        ArrowRight: () => this.seek(this.frame + stride),
        ArrowLeft: () => this.seek(this.frame - stride),
        ArrowUp: () => hasten(1),
        ArrowDown: () => hasten(-1),
        Escape: () => this.inspect(null),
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
  const page = JSON.parse(element("data").textContent);
  window.player = new Player(page, await Promise.all(page.runs.map((data) => Run.load(page, data))));
})();
