// One run's values. A frame is a place on the page's clock, which two runs share.

// Words of four bytes are packed with all their first bytes first, and so on, which compresses well.
async function unpack(text) {
  const letters = atob(text), packed = new Uint8Array(letters.length);
  for (let index = 0; index < packed.length; index++) packed[index] = letters.charCodeAt(index);
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer()), bytes = new Uint8Array(planes.length), words = planes.length / 4;
  for (let plane = 0; plane < 4; plane++) for (let word = 0; word < words; word++) bytes[4 * word + plane] = planes[plane * words + word];
  return bytes.buffer;
}

// The loads and capacities of the agents' flow in one round, or of the proof's routing.
class Loading {
  constructor(loads, capacities, shared) {
    Object.assign(this, { loads, capacities, shared });
  }

  hasFailed(edge) {
    return this.capacities[edge] < 0;
  }

  utilisation(edge) {
    const load = this.loads[edge] + (this.shared ? this.loads[edge ^ 1] : 0);
    return load > 0 ? load / this.capacities[edge] : 0;
  }
}

// A value that rounding may have moved by up to `error`. A difference can be all error.
class Estimate {
  constructor(value, error) {
    Object.assign(this, { value, error });
  }

  minus(other) {
    return new Estimate(this.value - other.value, this.error + other.error);
  }

  valueOf() {
    return this.value;
  }

  // The error is named unless it is no more than rounding to so many digits could be.
  text(digits) {
    const { value, error } = this, size = Math.abs(value);
    if (!(error > 5 * size * 10 ** -digits)) return figure(value, digits);
    return error < size ? `${figure(value, Math.ceil(Math.log10(size / error)) + 1)} ± ${figure(error, 2)}` : `0 ± ${figure(size + error, 2)}`;
  }
}

class Run {
  static async load(page, data) {
    const run = Object.assign(new Run(), data, { page }), doubles = async (text) => new Float64Array(await unpack(text));
    const named = async (text, inDetail) => run.named(await unpack(text), run.fields.filter((field) => field.in_detail === inDetail));
    run.loads = await Promise.all(data.loads.map((text) => named(text, false)));
    run.details = await Promise.all(data.details.map((text) => named(text, true)));
    run.capacities = await Promise.all(data.capacities.map(doubles));
    run.proof = data.proof && new Loading(...await Promise.all(data.proof.map(doubles)), run.shared);
    for (const line of [...run.scalars, ...run.measures]) [line.rounds, line.values] = await Promise.all([line.rounds, line.values].map(doubles));
    return run;
  }

  size(side) {
    const { tails, vertices } = this.page;
    return { edge: tails.length, vertex: vertices.length, half: 2 * this.zones.length, helper: tails.length / 2 }[side];
  }

  // Each field's layers, by its key. A row has one for all commodities together, and then one for each.
  named(buffer, fields) {
    const found = new Map();
    let start = 0;
    for (const { key, side, kind, is_row, same_as } of fields) {
      const Kind = kind === "int" ? Float64Array : Float32Array, bytes = this.size(side) * Kind.BYTES_PER_ELEMENT;
      const layers = Array.from({ length: same_as ? 0 : is_row ? this.page.commodities.length + (key !== "flows") : 1 });
      found.set(key, found.get(same_as) ?? layers.map(() => new Kind(buffer.slice(start, start += bytes))));
    }
    return found;
  }

  // Before a fork, a run's past is that of the run that it came from.
  at(frame) {
    return this.parent && this.page.rounds[frame] < this.forkedAt ? this.parent : this;
  }

  roundAt(frame) {
    const run = this.at(frame);
    return run.rounds[run.frameOf[frame]];
  }

  // It is undefined if the page lacks this field in this frame. The flow of all commodities is the load.
  values(key, frame, layer = 0) {
    if (key === "flows" && !layer) return this.values("loads", frame);
    const run = this.at(frame), layers = run.loads[run.frameOf[frame]].get(key) ?? run.details[run.detailOf[frame]]?.get(key);
    return layers?.[layers.length > 1 ? layer - (key === "flows") : 0];
  }

  flowAt(frame) {
    const run = this.at(frame);
    return new Loading(this.values("loads", frame), run.capacities[run.capacityOf[run.frameOf[frame]]], this.shared);
  }

  // One commodity's value at one agent.
  estimate(key, agent, frame, layer) {
    const values = this.values(key, frame, layer), value = values?.[agent] ?? NaN, { bits, negligible } = this.at(frame);
    if (value !== 0) return new Estimate(value, bits ? 2 ** (Math.floor(Math.log2(Math.abs(value))) - bits) : 0);
    values.largest ??= values.reduce((most, own) => (Number.isFinite(own) ? Math.max(most, Math.abs(own)) : most), 0);
    return new Estimate(0, negligible * values.largest);
  }

  // From an edge's tail to its head. It leaves one half of a zone, and arrives at the other.
  // On a shared link the heights are those of the link's ends, but the edge hears a helper.
  drop(key, edge, frame, layer) {
    const { zones, shared } = this.at(frame), at = (vertex, firstHalf) => (zones.includes(vertex)
      ? this.estimate(`half/${key}`, firstHalf + zones.indexOf(vertex), frame, layer) : this.estimate(key, vertex, frame, layer));
    const head = shared && key === "messages" ? this.estimate("helper/messages", edge >> 1, frame, layer) : at(this.page.heads[edge], zones.length);
    return at(this.page.tails[edge], 0).minus(head);
  }

  // The last value of a scalar, of `delivered` or of a metric that was taken by this frame.
  scalar(name, frame) {
    const run = this.at(frame), round = this.roundAt(frame), line = [...run.scalars, ...run.measures].find((own) => own.name === name);
    return line?.values[line.rounds.findLastIndex((at) => at <= round)];
  }

  // Whether an edge has a congestion although it is not full.
  keepsHeadroom(edge, frame) {
    return this.headroom && this.values("congestions", frame)[edge] > 0 && this.flowAt(frame).utilisation(edge) < this.page.palette.nearly_full;
  }
}
