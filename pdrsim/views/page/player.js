// Playback, and the controls around the maps.

const FRAMES_PER_SECOND = 10, DRAG_PIXELS = 5, DELIVERED = "delivered";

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
    this.chart.show(runs.flatMap((run, side) => run.scalars.map((line, index) => ({ ...line, colour: LINE_COLOURS[index], dash: DASHES[side] }))), true);
    this.measureChart = new Chart(element("measure-chart"), page, marks);
    this.measures = [...new Set(runs.flatMap((run) => run.measures.map(({ name }) => name)))];
    this.inspector = new Inspector(page, runs, marks);
    this.menus = { edge: new ColourMenu(page, runs, "edge"), vertex: new ColourMenu(page, runs, "vertex") };
    if (page.detailed.length < page.rounds.length) this.menus.vertex.select.value = NOTHING;
    this.offerNames();
    this.describe();
    this.listen();
    this.chartMeasure();
    this.choose(0);
  }

  offerNames() {
    const { page } = this, note = "not in this page. Add it with --commodity";
    const commodities = ["All commodities", ...page.commodities].map((name, value) => ({ name, value }));
    const agents = [
      ...page.vertices.map((name, vertex) => ({ name, value: { vertex } })),
      ...page.tails.map((_, edge) => ({ name: this.inspector.edgeName(edge), value: { edge } })),
    ];
    this.finders = {
      commodity: new Finder(element("commodity"), [...commodities, ...page.absent.map((name) => ({ name, note }))], (layer) => this.choose(layer ?? 0)),
      agent: new Finder(element("agent"), agents, (agent) => {
        if (agent) this.map.reveal(agent);
        this.inspect(agent);
      }),
    };
  }

  describe() {
    const { page, runs } = this, [run] = runs, size = `${page.vertices.length} vertices, ${page.tails.length} edges`;
    document.title = `${run.name} · pdrsim`;
    document.body.classList.toggle("still", page.rounds.length === 1);
    document.body.classList.toggle("two", runs.length > 1);
    if (runs.length > 1) this.compare(size);
    else {
      document.querySelector("header").className = run.verdict;
      element("name").textContent = `${run.name} · ${size} · ${run.rule ? `rule ${run.rule}` : "no round was run"}`;
      element("verdict").textContent = run.headline;
      element("credit").textContent = run.credit;
      element("culprits").textContent = run.culprits;
    }
    element("switch").hidden = !runs.some((own) => own.proof);
    element("subset").textContent = page.remark;
    element("headroom").textContent = page.palette.headroom;
    fillLegend(element("scalars"), run.scalars.map(({ name }) => name), runs.length);
    element("measure").append(...this.measures.map((name) => new Option(this.measureName(name), name)));
    element("measure").hidden = this.measures.length < 2;
    element("measured").hidden = !this.measures.length;
    element("events-title").hidden = !this.events.length;
    element("scrubber").max = page.rounds.length - 1;
    element("difference-ramp").style.background = `linear-gradient(to right, ${page.palette.differences})`;
  }

  measureName(name) {
    return name === DELIVERED ? "Delivered by the agents" : name;
  }

  chartMeasure() {
    const { runs, measures } = this, chosen = element("measure").value, colour = LINE_COLOURS[3];
    const lines = runs.flatMap((run, side) => run.measures.filter(({ name }) => name === chosen).map((line) => ({ ...line, colour, dash: DASHES[side] })));
    this.measureChart.show(lines, false, chosen === DELIVERED ? percent : figure);
    fillLegend(element("measures"), measures.map(this.measureName), runs.length, (index) => (measures[index] === chosen ? colour : "transparent"));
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

  get showsProof() {
    return this.menus.edge.select.value === PROOF;
  }

  // What the map shows of a run: the agents' flow, or the proof's routing.
  loading(run) {
    return this.showsProof && run.proof ? run.proof : run.flowAt(this.frame);
  }

  differences(frame) {
    const [first, second] = this.runs.map((run) => (this.showsProof ? this.loading(run).loads : run.values("flows", frame, this.layer)));
    return second.map((flow, edge) => flow - first[edge]);
  }

  // The proof's routing is of all commodities together, after the last round.
  choose(layer) {
    if (layer && this.showsProof) this.menus.edge.select.value = UTILISATION;
    const { page } = this, menus = Object.values(this.menus), needsDetail = layer || menus.some((menu) => menu.field(layer)?.in_detail);
    Object.assign(this, { layer, frames: needsDetail ? page.detailed : [...page.rounds.keys()] });
    menus.forEach((menu) => menu.choose(layer));
    element("ends").hidden = !layer;
    element("switch").textContent = `Show the ${this.showsProof ? "agents' flow" : "proof's routing"}`;
    this.finders.commodity.show(page.commodities[layer - 1] ?? "");
    this.inspector.choose(this.inspector.agent, layer);
    this.frame = this.nearest(this.showsProof ? Infinity : this.frame);
    this.draw();
  }

  recolour(edges = this.menus.edge.select.value) {
    this.menus.edge.select.value = edges;
    if (this.showsProof) this.play(false);
    this.choose(this.showsProof ? 0 : this.layer);
  }

  inspect(agent) {
    this.inspector.choose(agent, this.layer);
    this.finders.agent.show(this.inspector.name);
    this.draw();
  }

  // Overloads are those of the proof's routing, so they are marked on that alone.
  drawRun(run, map) {
    const { frame, layer, menus } = this, loading = this.loading(run), ended = this.page.rounds[frame] >= run.rounds.at(-1);
    const edges = { ...menus.edge.style(run, frame), hasFailed: (edge) => loading.hasFailed(edge), byFlow: menus.edge.showsOwnFlow(layer) };
    const marked = ended && (this.showsProof || !run.rule || run.marksBottleneck) ? run.marked : [];
    map.draw(edges, this.showsProof ? null : menus.vertex.style(run, frame), marked, layer - 1);
  }

  caption() {
    const { runs, frame } = this, [run] = runs, delivered = run.scalar(DELIVERED, frame);
    if (this.showsProof) return "The proof's routing, worked out centrally from the last flow";
    if (runs.every((own) => !own.rule)) return run.routed ? "The centralised router's flow" : "The first flow";
    const whose = runs.some((own) => own.routed) ? "The agents' flow, from a routed start" : "The agents' own flow";
    return runs.length > 1 || delivered === undefined ? whose : `${whose}, which delivers ${percent(delivered)} of all traffic`;
  }

  draw() {
    const { page, runs, frame, maps, inspector } = this, round = page.rounds[frame];
    const texts = (names) => names.flatMap((name) => runs.map((run) => (name === DELIVERED ? percent : figure)(run.scalar(name, frame))));
    element("agent-name").textContent = inspector.name + (this.showsProof ? ", in the agents' flow" : "");
    element("whose").textContent = this.caption();
    maps.forEach((map) => Object.assign(map, { zoom: this.map.zoom, shift: this.map.shift, chosen: inspector.agent }));
    runs.forEach((run, side) => this.drawRun(run, maps[side]));
    if (runs.length > 1) this.drawDifference(maps[2]);
    if (page.rounds.length > 1) [this.chart, this.measureChart].forEach((chart) => chart.draw(round));
    fillValues(element("scalars"), texts(runs[0].scalars.map(({ name }) => name)));
    fillValues(element("measures"), texts(this.measures));
    const drift = Math.max(...runs.map((run) => run.drifts[run.detailOf[frame]] ?? 0));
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
    const differences = this.differences(this.frame), calm = (SCALE_SHADES - 1) / 2, colours = shades(this.page.palette.differences, SCALE_SHADES);
    const widest = differences.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
    const places = Array.from(differences, (value) => Math.round(calm + calm * value / (widest || 1)));
    map.draw({ shades: places, colours, calm, hasFailed: () => false }, null, [], this.layer - 1);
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

  // The value that gives an agent its colour.
  colourLine(run, side, agent) {
    const field = this.menus[side].field(this.layer), value = field && run.values(field.key, this.frame, this.layer)?.[agent];
    return field?.in_detail && field.key !== UTILISATION && !this.showsProof && `${field.name} ${stateText(field, value, this.page.digits)}`;
  }

  vertexLines(run, vertex) {
    return [this.page.vertices[vertex], run?.rule && this.colourLine(run, "vertex", vertex)].filter(Boolean);
  }

  // With no run, the edge is on the map of differences.
  edgeLines(run, edge) {
    const { frame, layer } = this, name = this.inspector.edgeName(edge), { digits } = this.page;
    if (!run) {
      const flows = this.runs.map((own, side) => `${"AB"[side]} ${figure((layer ? own.values("flows", frame, layer) : this.loading(own).loads)[edge])}`);
      const [first, second] = this.runs.map((own) => own.estimate("flows", edge, frame, layer));
      return [name, ...flows, `B − A ${figure(layer ? second.minus(first) : this.differences(frame)[edge])}`];
    }
    const loading = this.loading(run), byAgents = run.rule && loading !== run.proof;
    if (loading.hasFailed(edge)) return [name, "Failed"];
    return [
      name,
      `Load ${figure(loading.loads[edge])} of ${figure(loading.capacities[edge])}${loading === run.proof ? " in the proof's routing" : ""}`,
      `Utilisation ${figure(100 * loading.utilisation(edge))}%${run.shared ? ", both ways" : ""}`,
      run.costName && loading !== run.proof && `${run.costName} ${figure(run.values("costs", frame)?.[edge])}`,
      byAgents && `Congestion ${figure(run.values("congestions", frame)[edge])}${run.keepsHeadroom(edge, frame) ? ", as it keeps headroom" : ""}`,
      layer && `Flow of ${this.page.commodities[layer - 1]}: ${figure(run.values("flows", frame, layer)[edge], digits)}`,
      layer && byAgents && `Drop in height ${figure(run.drop("heights", edge, frame, layer), digits)}`,
      layer && run.message && `Drop in ${run.message} ${figure(run.drop("messages", edge, frame, layer), digits)}`,
      this.colourLine(run, "edge", edge),
    ].filter(Boolean);
  }

  // Of the frames that have what is shown, the one nearest to this.
  nearest(frame) {
    const within = Math.min(frame, this.page.rounds.length);
    return this.frames.reduce((best, other) => (Math.abs(other - within) < Math.abs(best - within) ? other : best));
  }

  seek(frame) {
    this.frame = this.nearest(frame);
    if (this.showsProof && this.frame !== this.frames.at(-1)) this.recolour(UTILISATION);
    else this.draw();
  }

  step(by) {
    const { frames } = this;
    this.seek(frames[Math.min(Math.max(frames.indexOf(this.frame) + by, 0), frames.length - 1)]);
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
      if (owed >= 1) this.step(Math.floor(owed));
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
    element("measure").onchange = () => { this.chartMeasure(); this.draw(); };
    element("switch").onclick = () => this.recolour(this.showsProof ? UTILISATION : PROOF);
    for (const menu of Object.values(this.menus)) menu.select.onchange = () => this.recolour();
    element("zoom-in").onclick = () => zoom(1.5);
    element("zoom-out").onclick = () => zoom(1 / 1.5);
    element("zoom-fit").onclick = () => zoom();
    for (const map of this.maps) this.listenTo(map, zoom);
    for (const chart of [this.chart, this.measureChart, this.inspector.chart]) {
      chart.canvas.onpointerdown = chart.canvas.onpointermove = (event) => {
        if (event.buttons) this.seekRound(chart.roundAt(event.offsetX));
      };
    }
    window.onresize = () => this.draw();
    window.onkeydown = (event) => {
      const stride = event.shiftKey ? 10 : 1;
      const action = {
        " ": () => this.play(!this.playing),
        ArrowRight: () => this.step(stride),
        ArrowLeft: () => this.step(-stride),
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
      if (!action || event.ctrlKey || event.metaKey || event.altKey || event.target.matches("select, [role=combobox]")) return;
      event.preventDefault();
      action();
    };
  }
}

(async () => {
  const page = JSON.parse(element("data").textContent);
  window.player = new Player(page, await Promise.all(page.runs.map((data) => Run.load(page, data))));
})();
