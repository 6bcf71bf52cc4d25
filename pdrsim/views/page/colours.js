// Elements, colour ramps, number formats and canvas sizing. Names enter the page as text alone.

const element = (id) => document.getElementById(id);
const textElement = (tag, text) => Object.assign(document.createElement(tag), { textContent: text });

function blend(stops, share) {
  const at = Math.min(Math.max(share, 0), 1) * (stops.length - 1);
  const low = Math.min(Math.floor(at), stops.length - 2);
  const channel = (stop, index) => parseInt(stop.slice(1 + 2 * index, 3 + 2 * index), 16);
  const mixed = [0, 1, 2].map((index) =>
    Math.round(channel(stops[low], index) * (low + 1 - at) + channel(stops[low + 1], index) * (at - low)));
  return `rgb(${mixed})`;
}

function shades(stops, count) {
  return Array.from({ length: count }, (_, index) => blend(stops, index / (count - 1)));
}

function figure(value, digits = 4) {
  if (value instanceof Estimate) return value.text(digits);
  if (value === undefined || Number.isNaN(value)) return "–";
  if (!Number.isFinite(value)) return value < 0 ? "−∞" : "∞";
  const size = Math.abs(value);
  if (size && (size < 1e-3 || size >= 1e7)) return value.toExponential(digits - 2);
  return String(Number(value.toPrecision(digits)));
}

// A count is shown in full, and a flag as true or false.
function stateText({ kind }, value, digits) {
  if (!Number.isFinite(value) || !["int", "bool"].includes(kind)) return figure(value, digits);
  return String(kind === "bool" ? value !== 0 : value);
}

// Rounding must not show all of the traffic as delivered, unless it is.
const percent = (share) => (Number.isFinite(share) ? `${Math.floor(share * 1e4 + 0.01) / 100}%` : "–");

// Matches the canvas to its box on the screen, clears it, and returns its pen and size.
function cleanPen(canvas) {
  const ratio = window.devicePixelRatio || 1, width = canvas.clientWidth, height = canvas.clientHeight;
  const pixels = [Math.round(width * ratio), Math.round(height * ratio)];
  if (canvas.width !== pixels[0] || canvas.height !== pixels[1]) [canvas.width, canvas.height] = pixels;
  const pen = canvas.getContext("2d");
  pen.setTransform(ratio, 0, 0, ratio, 0, 0);
  pen.clearRect(0, 0, width, height);
  return { pen, width, height };
}
