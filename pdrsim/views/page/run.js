// One run's values. A frame is a place on the page's clock, which two runs share.

async function unpack(text, Kind) {
  const letters = atob(text), bytes = new Uint8Array(letters.length);
  for (let index = 0; index < bytes.length; index++) bytes[index] = letters.charCodeAt(index);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Kind(await new Response(stream).arrayBuffer());
}

class Run {
  static async load(page, data) {
    const run = Object.assign(new Run(), data, { page });
    for (const [group, Kind] of [[data.singles, Float32Array], [data.doubles, Float64Array]]) {
      for (const name in group) run[name] = await unpack(group[name], Kind);
    }
    return run;
  }

  // Before a fork, a run's past is that of the run that it came from.
  at(frame) {
    return this.parent && this.page.rounds[frame] < this.forkedAt ? this.parent : this;
  }

  roundAt(frame) {
    const run = this.at(frame);
    return run.rounds[run.frameOf[frame]];
  }

  // Layer 0 is all commodities together, and the others are one each.
  values(name, frame, layer = 0) {
    const run = this.at(frame), { tails, vertices, commodities } = this.page;
    const layers = ["congestions", "costs"].includes(name) ? 1 : commodities.length + 1;
    const size = ["flows", "congestions", "costs"].includes(name) ? tails.length : vertices.length;
    const start = (run.frameOf[frame] * layers + layer) * size;
    return run[name]?.length ? run[name].subarray(start, start + size) : null;
  }

  // One agent's named state. A row has a layer for each commodity, as above, and a number has one.
  stateOf(name, side, agent, frame, layer) {
    const run = this.at(frame), piece = run.state.find((own) => own.name === name && own.side === side);
    if (!piece) return NaN;
    const { tails, vertices, commodities } = this.page, size = (side === "edge" ? tails : vertices).length;
    const place = piece.isRow ? run.frameOf[frame] * (commodities.length + 1) + layer : run.frameOf[frame];
    return run[piece.key][place * size + agent];
  }

  // It is −1 for an edge that has failed.
  capacity(edge, frame) {
    const run = this.at(frame);
    return run.capacities[run.capacityOf[run.frameOf[frame]] * this.page.tails.length + edge];
  }

  utilisation(edge, frame, loads = this.values("flows", frame)) {
    const load = loads[edge] + (this.shared ? loads[edge ^ 1] : 0);
    return load > 0 ? load / this.capacity(edge, frame) : 0;
  }

  // From an edge's tail to its head.
  drop(name, edge, frame, layer) {
    const values = this.values(name, frame, layer);
    return values ? values[this.page.tails[edge]] - values[this.page.heads[edge]] : NaN;
  }

  // The objective, the worst imbalance or the worst overload, in each charted round.
  series(index) {
    return this.scalars.subarray(index * this.charted.length, (index + 1) * this.charted.length);
  }

  scalar(index, frame) {
    const run = this.at(frame);
    return run.series(index)[run.charted.indexOf(this.roundAt(frame))];
  }
}
