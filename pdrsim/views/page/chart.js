// Lines over the rounds, with a cursor and the events.

const LINE_COLOURS = ["#1c2430", "#0072b2", "#d55e00", "#009e73"], DASHES = [[], [5, 3]];
const CHART_LEFT = 46, CHART_RIGHT = 8, CHART_TOP = 8, CHART_BOTTOM = 18, MOST_DECADES = 16;

class Chart {
  constructor(canvas, page, events) {
    Object.assign(this, { canvas, page, events, first: page.rounds[0], last: Math.max(page.rounds.at(-1), 1) });
  }

  // Each line has rounds, values, a colour and a dash.
  show(lines, logarithmic, text = figure) {
    const scaled = (value) => (logarithmic ? Math.log10(value) : value);
    this.lines = lines.map((line) => ({ ...line, values: Array.from(line.values, scaled) }));
    const all = Float64Array.from(this.lines.flatMap((line) => line.values).filter(Number.isFinite)).sort();
    if (logarithmic) {
      this.top = Math.ceil(all.at(-1) ?? 1);
      this.bottom = Math.min(Math.max(Math.floor(all[0] ?? 0), this.top - MOST_DECADES), this.top - 1);
      this.step = Math.ceil((this.top - this.bottom) / 5);
      this.label = (log) => (Math.abs(log) < 3 ? figure(10 ** log) : `1e${log}`);
      return;
    }
    const low = Math.min(all[0] ?? 0, 0), high = Math.max(all.at(-1) ?? 0, 0), rough = (high - low || 1) / 4;
    const power = 10 ** Math.floor(Math.log10(rough));
    this.step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
    this.bottom = Math.floor(low / this.step) * this.step;
    this.top = Math.max(Math.ceil(high / this.step) * this.step, this.bottom + this.step);
    this.label = (value) => text(Math.round(value / this.step) * this.step, 3);
  }

  roundAt(x) {
    return (x - CHART_LEFT) / (this.canvas.clientWidth - CHART_LEFT - CHART_RIGHT) * this.last;
  }

  draw(round) {
    const { pen, width, height } = cleanPen(this.canvas), { top, bottom, step } = this, floor = height - CHART_BOTTOM;
    const x = (at) => CHART_LEFT + at / this.last * (width - CHART_LEFT - CHART_RIGHT);
    const y = (value) => CHART_TOP + (top - Math.max(value, bottom)) / (top - bottom) * (floor - CHART_TOP);
    const line = (points, colour, dash = [], lineWidth = 1) => {
      Object.assign(pen, { strokeStyle: colour, lineWidth });
      pen.setLineDash(dash);
      pen.beginPath();
      let joined = false;
      for (const point of points) {
        if (point) joined ? pen.lineTo(...point) : pen.moveTo(...point);
        joined = Boolean(point);
      }
      pen.stroke();
    };
    Object.assign(pen, { font: "11px system-ui, sans-serif", fillStyle: "#5b6573", textAlign: "right" });
    for (let value = top; value >= bottom - step / 1000; value -= step) {
      line([[x(0), y(value)], [x(this.last), y(value)]], "#dfe3e9");
      pen.fillText(this.label(value), CHART_LEFT - 5, y(value) + 4);
    }
    pen.fillText(`round ${this.last}`, x(this.last), height - 3);
    pen.fillText("0", x(0) + 4, height - 3);
    const { failed, most_event_lines } = this.page.palette, ticks = this.events.length > most_event_lines;
    for (const at of this.events) line([[x(at), ticks ? floor - 6 : CHART_TOP], [x(at), floor]], failed, ticks ? [] : [1, 3], ticks ? 1 : 1.5);
    for (const { rounds, values, colour, dash } of this.lines) {
      line(Array.from(rounds, (at, point) => Number.isFinite(values[point]) && [x(at), y(values[point])]), colour, dash, 1.5);
    }
    line([[x(round), CHART_TOP], [x(round), floor]], "#1f62a877", [], 3);
  }
}

// A list of names, each with a sample of its line's colour, and room for each run's value.
function fillLegend(list, names, runs, colourOf = (index) => LINE_COLOURS[index]) {
  list.style.gridTemplateColumns = `1fr ${"auto ".repeat(runs)}`;
  list.replaceChildren(...names.flatMap((name, index) => {
    const term = textElement("dt", name), sample = document.createElement("i");
    sample.style.color = colourOf(index);
    term.prepend(sample);
    return [term, ...Array.from({ length: runs }, () => document.createElement("dd"))];
  }));
}

function fillValues(list, texts) {
  list.querySelectorAll("dd").forEach((cell, index) => { cell.textContent = texts[index]; });
}
