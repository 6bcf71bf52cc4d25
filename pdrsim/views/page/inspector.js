// One vertex or edge: what it heard, what it did, and its history.

const MOST_ROWS = 5;

class Inspector {
  constructor(page, runs, events) {
    Object.assign(this, { page, runs, agent: null, chart: new Chart(element("history"), page, events) });
    element("charted").addEventListener("change", () => {
      this.choose(this.agent, this.layer);
      this.draw(this.frame);
    });
  }

  edgeName(edge) {
    const { vertices, tails, heads, linkNames } = this.page;
    return `${vertices[tails[edge]]} → ${vertices[heads[edge]]} (${linkNames[edge] || `edge ${edge}`})`;
  }

  // Each has a name, and what finds its value in a run's frame.
  quantities(layer) {
    const { vertex, edge } = this.agent, { page } = this, told = this.runs.find((run) => run.message)?.message;
    const of = (name, agent, own = layer) => (run, frame) => run.values(name, frame, own)?.[agent];
    if (edge === undefined) {
      const through = (ends) => {
        const edges = [...ends.keys()].filter((edge) => ends[edge] === vertex);
        return (run, frame) => edges.reduce((sum, edge) => sum + run.values("flows", frame, layer)[edge], 0);
      };
      if (!layer) return [["Load in", through(page.heads)], ["Load out", through(page.tails)]];
      const own = [["Imbalance", of("imbalances", vertex)], ["Height", of("heights", vertex)]];
      return told ? [...own, [`Its ${told}`, of("messages", vertex)]] : own;
    }
    const congestion = ["Congestion", of("congestions", edge, 0)], drop = (name) => (run, frame) => run.drop(name, edge, frame, layer);
    if (!layer) return [["Load", of("flows", edge)], ["Capacity", (run, frame) => Math.max(run.capacity(edge, frame), 0)], congestion];
    const own = [["Flow", of("flows", edge)], ["Drop in height", drop("heights")], congestion];
    return told ? [...own, [`Drop in ${told}`, drop("messages")]] : own;
  }

  get side() {
    return this.agent.edge === undefined ? "vertex" : "edge";
  }

  // The chart can show any piece of the agent's state instead. The choice lasts from agent to agent.
  offerState() {
    const own = this.agent ? this.runs.flatMap((run) => run.state).filter(({ side }) => side === this.side) : [];
    const names = [...new Set(own.map(({ name }) => name))], chosen = element("charted").value;
    element("charted").replaceChildren(new Option("Flows and heights", ""), ...names.map((name) => new Option(`State: ${name}`, name)));
    element("charted").value = this.charted = names.includes(chosen) ? chosen : "";
    element("charted").hidden = !names.length;
    this.chartsRow = own.some(({ name, isRow }) => name === this.charted && isRow);
  }

  stateQuantity(layer) {
    const { charted, side, agent } = this, label = charted + (this.chartsRow && !layer ? " (furthest from 0)" : "");
    return [label, (run, frame) => run.stateOf(charted, side, agent[side], frame, layer)];
  }

  choose(agent, layer) {
    const { page, runs } = this;
    Object.assign(this, { agent, layer });
    this.offerState();
    element("inspector").hidden = !agent;
    element("agent").value = !agent ? "" : agent.edge === undefined ? `v${agent.vertex}` : `e${agent.edge}`;
    if (!agent) return;
    this.shown = this.charted ? [this.stateQuantity(layer)] : this.quantities(layer);
    element("agent-name").textContent = agent.edge === undefined ? page.vertices[agent.vertex] : this.edgeName(agent.edge);
    element("explanation").textContent = [...new Set(runs.filter((run) => run.rule).map((run) => `Under ${run.rule}: ${run.explanation}`))].join(" ");
    fillLegend(element("figures"), this.shown.map(([name]) => name), runs.length);
    this.chart.show(runs.flatMap((run, side) => this.shown.map(([, value], index) => ({
      rounds: page.rounds, values: page.rounds.map((_, frame) => value(run, frame)), colour: LINE_COLOURS[index], dash: DASHES[side],
    }))), false);
  }

  draw(frame) {
    this.frame = frame;
    if (!this.agent) return;
    fillValues(element("figures"), this.shown.flatMap(([, value]) => this.runs.map((run) => value(run, frame))));
    if (this.page.rounds.length > 1) this.chart.draw(this.page.rounds[frame]);
    element("moves").replaceChildren(...this.runs.flatMap((run, side) => {
      const label = this.runs.length > 1 ? `${"AB"[side]}: ` : "";
      return [...this.table(run, frame, label), ...this.stateTable(run, frame, label)];
    }));
  }

  // Each piece of state has a line. A row is shown for the chosen commodity, or else by its extreme.
  stateTable(run, frame, label) {
    const { side, agent, layer } = this, pieces = run.at(frame).state.filter((piece) => piece.side === side);
    if (!pieces.length) return [];
    const table = document.createElement("table"), which = layer ? this.page.commodities[layer - 1] : "furthest from 0";
    table.createCaption().textContent = `${label}Its state after round ${run.roundAt(frame)}`;
    for (const { name, isRow } of pieces) {
      const cells = [isRow ? `${name} (${which})` : name, figure(run.stateOf(name, side, agent[side], frame, layer), 4)];
      table.insertRow().append(...cells.map((text) => textElement("td", text)));
    }
    return [table];
  }

  // The commodities that matter most here. An edge moves on what it heard after the round before.
  table(run, frame, side) {
    const { vertex, edge } = this.agent, { commodities } = this.page, round = run.roundAt(frame), { message } = run.at(frame);
    let before = frame;
    while (before > 0 && run.roundAt(before) === round) before--;
    if (!commodities.length || !run.rule || (edge !== undefined && run.roundAt(before) === round)) return [];
    const at = (name, agent, when = frame) => (layer) => run.values(name, when, layer)?.[agent];
    const heard = (name) => (layer) => run.drop(name, edge, before, layer);
    const columns = edge === undefined
      ? { Imbalance: at("imbalances", vertex), Height: at("heights", vertex), ...(message && { [`Its ${message}`]: at("messages", vertex) }) }
      : { Change: (layer) => at("flows", edge)(layer) - at("flows", edge, before)(layer), "Drop in height": heard("heights"), ...(message && { [`Drop in ${message}`]: heard("messages") }) };
    const interest = (layer) => (layer === this.layer ? Infinity : Math.abs(Object.values(columns)[0](layer)));
    const layers = commodities.map((_, index) => index + 1).sort((a, b) => interest(b) - interest(a)).slice(0, MOST_ROWS);
    const table = document.createElement("table"), row = (tag, cells) => table.insertRow().append(...cells.map((text) => textElement(tag, text)));
    table.createCaption().textContent = side + (edge === undefined ? `Furthest from balance after round ${round}`
      : `The largest changes in flow since round ${run.roundAt(before)}, and the drops as they stood then`);
    row("th", ["", ...Object.keys(columns)]);
    for (const layer of layers) row("td", [commodities[layer - 1], ...Object.values(columns).map((value) => figure(value(layer), 3))]);
    return [table];
  }
}
