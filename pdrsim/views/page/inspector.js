// One vertex or edge: what it heard, what it did, and its history.

const MOST_ROWS = 5;
const ZONE = ". This zone has two halves, and each commodity is shown at the half where it starts or ends";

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
        return (run, frame) => edges.reduce((sum, edge) => sum + run.values("loads", frame)[edge], 0);
      };
      if (!layer) return [["Load in", through(page.heads)], ["Load out", through(page.tails)]];
      const own = [["Imbalance", of("imbalances", vertex)], ["Height", of("heights", vertex)]];
      return told ? [...own, [`Its ${told}`, of("messages", vertex)]] : own;
    }
    const congestion = ["Congestion", of("congestions", edge, 0)], drop = (name) => (run, frame) => run.drop(name, edge, frame, layer);
    if (!layer) return [["Load", of("flows", edge)], ["Capacity", (run, frame) => Math.max(run.flowAt(frame).capacities[edge], 0)], congestion];
    const own = [["Flow", of("flows", edge)], ["Drop in height", drop("heights")], congestion];
    return told ? [...own, [`Drop in ${told}`, drop("messages")]] : own;
  }

  get side() {
    return this.agent.edge === undefined ? "vertex" : "edge";
  }

  // The chart can show any piece of the agent's state instead. The choice lasts from agent to agent.
  offerState() {
    const own = this.agent ? this.runs.flatMap((run) => this.stateOf(run)) : [];
    const fields = new Map(own.map((field) => [field.key, field])), chosen = element("charted").value;
    element("charted").replaceChildren(new Option("Flows and heights", ""), ...[...fields.values()].map(({ name, key }) => new Option(`State: ${name}`, key)));
    element("charted").value = fields.has(chosen) ? chosen : "";
    element("charted").hidden = !fields.size;
    this.charted = fields.get(chosen);
  }

  stateOf(run) {
    return run.fields.filter(({ side, piece }) => piece && side === this.side);
  }

  // A row is shown for the chosen commodity, or else by its extreme.
  stateQuantity(field) {
    const { side, agent, layer } = this, which = layer ? this.page.commodities[layer - 1] : "furthest from 0";
    return [field.is_row ? `${field.name} (${which})` : field.name, (run, frame) => run.values(field.key, frame, layer)?.[agent[side]], field];
  }

  get name() {
    return !this.agent ? "" : this.side === "vertex" ? this.page.vertices[this.agent.vertex] : this.edgeName(this.agent.edge);
  }

  choose(agent, layer) {
    const { page, runs } = this;
    Object.assign(this, { agent, layer });
    this.offerState();
    element("inspector").hidden = !agent;
    if (!agent) return;
    this.shown = this.charted ? [this.stateQuantity(this.charted)] : this.quantities(layer);
    const frames = layer || this.charted ? page.detailed : [...page.rounds.keys()];
    element("explanation").textContent = [...new Set(runs.filter((run) => run.rule).map((run) => `Under ${run.rule}: ${run.explanation}`))].join(" ");
    fillLegend(element("figures"), this.shown.map(([name]) => name), runs.length);
    this.chart.show(runs.flatMap((run, side) => this.shown.map(([, value], index) => ({
      rounds: frames.map((frame) => page.rounds[frame]), values: frames.map((frame) => Number(value(run, frame))), colour: LINE_COLOURS[index], dash: DASHES[side],
    }))), false);
  }

  draw(frame) {
    this.frame = frame;
    if (!this.agent) return;
    const { page, runs } = this, digits = this.layer || this.charted ? page.digits : 4;
    fillValues(element("figures"), this.shown.flatMap(([, value, field]) => runs.map((run) => stateText(field ?? {}, value(run, frame), digits))));
    element("headroom").hidden = !runs.some((run) => run.keepsHeadroom(this.agent.edge, frame));
    if (page.rounds.length > 1) this.chart.draw(page.rounds[frame]);
    element("moves").replaceChildren(...runs.flatMap((run, side) => {
      const label = runs.length > 1 ? `${"AB"[side]}: ` : "";
      return page.detailed.includes(frame) ? [...this.table(run, frame, label), ...this.stateTable(run, frame, label)] : [];
    }));
  }

  stateTable(run, frame, label) {
    const quantities = this.stateOf(run.at(frame)).map((field) => this.stateQuantity(field));
    if (!quantities.length) return [];
    const table = document.createElement("table");
    table.createCaption().textContent = `${label}Its state after round ${run.roundAt(frame)}`;
    for (const [name, value, field] of quantities) {
      table.insertRow().append(...[name, stateText(field, value(run, frame), this.page.digits)].map((text) => textElement("td", text)));
    }
    return [table];
  }

  // The commodities that matter most here. An edge moves on what it heard after the round before.
  table(run, frame, side) {
    const { vertex, edge } = this.agent, { commodities } = this.page, round = run.roundAt(frame), { message } = run.at(frame);
    const before = this.page.detailed.findLast((earlier) => run.roundAt(earlier) < round);
    if (!commodities.length || !run.rule || (edge !== undefined && before === undefined)) return [];
    const at = (name, agent) => (layer) => run.values(name, frame, layer)?.[agent];
    const change = (layer) => run.estimate("flows", edge, frame, layer).minus(run.estimate("flows", edge, before, layer));
    const heard = (name) => (layer) => run.drop(name, edge, before, layer);
    const columns = edge === undefined
      ? { Imbalance: at("imbalances", vertex), Height: at("heights", vertex), ...(message && { [`Its ${message}`]: at("messages", vertex) }) }
      : { Change: change, "Drop in height": heard("heights"), ...(message && { [`Drop in ${message}`]: heard("messages") }) };
    const surely = (value) => Math.abs(value) - (value?.error ?? 0);
    const interest = (layer) => (layer === this.layer ? Infinity : surely(Object.values(columns)[0](layer)));
    const layers = commodities.map((_, index) => index + 1).sort((a, b) => interest(b) - interest(a)).slice(0, MOST_ROWS);
    const table = document.createElement("table"), row = (tag, cells) => table.insertRow().append(...cells.map((text) => textElement(tag, text)));
    table.createCaption().textContent = side + (edge === undefined ? `Furthest from balance after round ${round}${run.zones.includes(vertex) ? ZONE : ""}`
      : `The largest changes in flow since round ${run.roundAt(before)}, and the drops as they stood then`);
    row("th", ["", ...Object.keys(columns)]);
    for (const layer of layers) row("td", [commodities[layer - 1], ...Object.values(columns).map((value) => figure(value(layer), Math.min(this.page.digits, 3)))]);
    return [table];
  }
}
