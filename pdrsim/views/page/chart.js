// The convergence chart: each round's scalars on a logarithmic scale, with a cursor.

const SERIES = [
  { name: "Objective z", colour: "#1c2430", dash: [], style: "solid" },
  { name: "Worst imbalance", colour: "#0072b2", dash: [5, 3], style: "dashed" },
  { name: "Worst overload", colour: "#d55e00", dash: [2, 2], style: "dotted" },
];
const CHART_LEFT = 40, CHART_RIGHT = 8, CHART_TOP = 8, CHART_BOTTOM = 18, MOST_DECADES = 16;

class Chart {
  constructor(canvas, run, scalars) {
    Object.assign(this, { canvas, run, last: Math.max(run.rounds.at(-1), 1) });
    const count = run.charted.length;
    this.series = SERIES.map((_, index) => scalars.subarray(index * count, (index + 1) * count));
    const logs = scalars.filter((value) => value > 0).map(Math.log10).sort();
    this.top = Math.ceil(logs.at(-1) ?? 1);
    this.bottom = Math.min(Math.max(Math.floor(logs[0] ?? 0), this.top - MOST_DECADES), this.top - 1);
  }

  valuesAt(round) {
    const index = this.run.charted.indexOf(round);
    return this.series.map((values) => values[index]);
  }

  roundAt(x) {
    return (x - CHART_LEFT) / (this.canvas.clientWidth - CHART_LEFT - CHART_RIGHT) * this.last;
  }

  draw(round) {
    const { pen, width, height } = cleanPen(this.canvas), { top, bottom, run } = this, floor = height - CHART_BOTTOM;
    const x = (at) => CHART_LEFT + at / this.last * (width - CHART_LEFT - CHART_RIGHT);
    const y = (log) => CHART_TOP + (top - Math.max(log, bottom)) / (top - bottom) * (floor - CHART_TOP);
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
    for (let log = top; log >= bottom; log -= Math.ceil((top - bottom) / 5)) {
      line([[x(0), y(log)], [x(this.last), y(log)]], "#dfe3e9");
      pen.fillText(Math.abs(log) < 3 ? figure(10 ** log) : `1e${log}`, CHART_LEFT - 5, y(log) + 4);
    }
    pen.fillText(`round ${this.last}`, x(this.last), height - 3);
    pen.fillText("0", x(0) + 4, height - 3);
    for (const [at] of run.events) line([[x(at), CHART_TOP], [x(at), floor]], run.palette.failed, [1, 3], 1.5);
    SERIES.forEach(({ colour, dash }, index) => {
      const values = this.series[index];
      line(run.charted.map((at, point) => values[point] > 0 && [x(at), y(Math.log10(values[point]))]), colour, dash, 1.5);
    });
    line([[x(round), CHART_TOP], [x(round), floor]], "#1f62a877", [], 3);
  }
}
