// What the colours of the edges, or of the vertices, stand for.

const WITHIN_SHADES = 24, OVER_SHADES = 8, SCALE_SHADES = 33;
const MOST_SAMPLED = 2e5, MANY_AGENTS = 1000, OUTLIERS = 0.003;  // Among many agents, the top of a scale leaves this share out.
const UTILISATION = "flows", PROOF = "proof", NOTHING = "";

// A colouring has `colours`, of which the one at `calm` stands for nothing to see. For a run's frame,
// `shades` gives each agent's place among them, which is NaN if its value is not known.
class Utilisation {
  constructor(page, runs, ofProof) {
    const { within, over } = page.palette, full = runs[0].full;  // Where overload is no fault, there is no orange.
    const stops = within.map((colour, index) => `${colour} ${index / (within.length - 1) * 66.7}%`);
    Object.assign(this, { page, full, ofProof, calm: 0, colours: [...shades(within, WITHIN_SHADES), ...shades(over, OVER_SHADES)] });
    this.ramp = full ? within : [...stops, `${over[0]} 66.7%`, over[1]];
    this.ticks = full ? ["0%", `${figure(100 * full, 3)}%`] : ["0%", "50%", "100%", "150%"];
  }

  shades(run, frame) {
    const { over_from, over_to } = this.page.palette, source = this.ofProof ? run.proof : run.flowAt(frame);
    return this.page.tails.map((_, edge) => {
      const share = source ? source.utilisation(edge) : NaN;
      if (this.full || !(share > over_from)) return Math.round(Math.min(share / (this.full ?? 1), 1) * (WITHIN_SHADES - 1));
      return WITHIN_SHADES + Math.round(Math.min((share - 1) / (over_to - 1), 1) * (OVER_SHADES - 1));
    });
  }
}

// One scale holds for all frames. If most values are far below the largest, colours follow their cube root.
class Scale {
  constructor(page, runs, field, layer) {
    Object.assign(this, { field, layer });
    const layers = runs.flatMap((run) => [...new Set(page.rounds.map((_, frame) => this.values(run, frame)))]).filter(Boolean), sample = [];
    const stride = Math.ceil(layers.length * runs[0].size(field.side) / MOST_SAMPLED);
    let least = 0, most = 0, seen = 0;
    for (const values of layers) for (const value of values) if (value && Number.isFinite(value)) {
      if (value < least) least = value;
      if (Math.abs(value) > most) most = Math.abs(value);
      if (seen++ % stride === 0) sample.push(Math.abs(value));
    }
    const sizes = Float64Array.from(sample).sort(), isLarge = runs[0].size(field.side) > MANY_AGENTS;
    const { within, heights, differences, height_power } = page.palette, ofEdges = field.side === "edge";
    this.top = (isLarge ? sizes[Math.floor(sizes.length * (1 - OUTLIERS))] : most) || 1;
    this.power = sizes[sizes.length >> 1] < this.top / 10 ? height_power : 1;
    this.calm = least < 0 ? (SCALE_SHADES - 1) / 2 : 0;
    this.ramp = this.calm ? (ofEdges ? differences : heights) : (ofEdges ? within : heights.slice(2));
    this.colours = shades(this.ramp, SCALE_SHADES);
    const places = field.kind === "bool" ? [0, 1] : this.calm ? [-1, -0.5, 0, 0.5, 1] : [0, 0.5, 1];
    this.ticks = places.map((place) => stateText(field.kind === "bool" ? field : {}, Math.sign(place) * Math.abs(place) ** (1 / this.power) * this.top, 3));
    if (this.top < most) this.ticks.push(`${this.ticks.pop()} or more`);
  }

  values(run, frame) {
    return run.values(this.field.key, frame, this.layer);
  }

  shades(run, frame) {
    const { calm, top, power } = this, size = run.size(this.field.side);
    return Array.from(this.values(run, frame) ?? new Float32Array(size).fill(NaN), (value) =>
      Math.round(calm + Math.sign(value) * Math.min(Math.abs(value) / top, 1) ** power * (SCALE_SHADES - 1 - calm)));
  }
}

// The menu of what one side can show, with its legend.
class ColourMenu {
  constructor(page, runs, side) {
    const fields = new Map(runs.flatMap((run) => run.fields).filter((field) => field.side === side && field.key !== "loads").map((field) => [field.key, field]));
    Object.assign(this, { page, runs, side, fields, select: element(`${side}-colour`) });
    const own = [...fields.values()].filter(({ key }) => key !== UTILISATION).map(({ key, name, piece }) => new Option(piece ? `State: ${name}` : name, key));
    if (side === "vertex") this.select.append(...own, new Option("Nothing", NOTHING));
    else {
      const proofs = runs.some((run) => run.proof) ? [new Option("Utilisation in the proof's routing", PROOF)] : [];
      this.select.append(new Option("", UTILISATION), ...proofs, ...own);
    }
  }

  // The field that gives the colours, unless they show a utilisation or nothing.
  field(layer) {
    return this.select.value === UTILISATION && !layer ? undefined : this.fields.get(this.select.value);
  }

  choose(layer) {
    const { page, runs, side, select } = this, field = this.field(layer);
    if (side === "edge") select.options[0].text = layer ? "Flow of this commodity" : "Utilisation";
    this.colouring = field ? new Scale(page, runs, field, layer) : side === "edge" ? new Utilisation(page, runs, select.value === PROOF) : null;
    element(`${side}-legend`).hidden = !this.colouring;
    element(`${side}-ramp`).style.background = `linear-gradient(to right, ${this.colouring?.ramp})`;
    element(`${side}-ticks`).replaceChildren(...(this.colouring?.ticks ?? []).map((text) => textElement("span", text)));
    const among = runs.some((run) => run.narrowed) ? "this page's commodities" : "all commodities";
    element(`${side}-note`).textContent = [
      field?.is_row && !layer && `Each shows the value furthest from 0, among ${among}.`,
      field?.key === "heights" && "Flow runs from purple to green.",
      side === "edge" && `Wider lines have more ${this.showsOwnFlow(layer) ? "of this commodity" : "capacity"}.`,
    ].filter(Boolean).join(" ");
  }

  showsOwnFlow(layer) {
    return layer > 0 && this.select.value === UTILISATION;
  }

  style(run, frame) {
    const { colouring } = this;
    return colouring && { shades: colouring.shades(run, frame), colours: colouring.colours, calm: colouring.calm };
  }
}
