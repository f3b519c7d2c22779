"use strict";
// Numbers, colours and elements. Data reaches the page as text nodes only, never as markup.

const PALETTE = [
  "#3b74e0", "#ee8a1c", "#1fa584", "#dc4a5b", "#8e62d9", "#c9a60a",
  "#22acd3", "#de66b4", "#7fae2b", "#9c6b48", "#6c7f99", "#3f3fae",
];

const MISSING = -32768;

const byId = (id) => document.getElementById(id);
const themed = (name) => `var(--${name})`;
const inkOf = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);
const counted = (value) => value.toLocaleString("en");
const percent = (value) => `${+(100 * value).toPrecision(3)}%`;
const duration = (seconds) => (seconds < 1 ? `${short(1000 * seconds)} ms` : `${short(seconds)} s`);

function clusterColour(number) {
  return PALETTE[number] ?? `hsl(${(number * 137.5) % 360} 58% 52%)`;
}

function arrivalColour(share) {
  return `rgb(${59 + 179 * share} ${116 + 22 * share} ${224 - 196 * share})`;
}

function decode(text, Numbers) {
  return new Numbers(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
}

// The columns that packing.py has packed.
function unpack({ values, middles, scales }) {
  const steps = decode(values, Int16Array);
  const length = steps.length / scales.length;
  return scales.map((scale, column) =>
    Float64Array.from(steps.subarray(column * length, (column + 1) * length), (step) =>
      step === MISSING ? NaN : middles[column] + scale * step,
    ),
  );
}

function short(value, digits = 3) {
  const size = Math.abs(value);
  const rounded = +value.toPrecision(digits);
  if (size === 0 || (size >= 1e-3 && size < 1e5)) return String(rounded);
  return rounded.toExponential().replace("e+", "e");
}

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

function swatch(colour) {
  const dot = element("span", "swatch");
  dot.style.background = colour;
  return dot;
}

function showTip(event, lines) {
  const tip = byId("tip");
  tip.hidden = !lines;
  if (!lines) return;
  tip.textContent = lines.join("\n");
  tip.style.left = `${Math.max(0, Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20))}px`;
  tip.style.top = `${Math.min(event.clientY + 14, innerHeight - tip.offsetHeight - 4)}px`;
}

function extent(values) {
  let low = Infinity;
  let high = -Infinity;
  for (const value of values) {
    if (value < low) low = value;
    if (value > high) high = value;
  }
  return low <= high ? [low, high] : [0, 1];
}

function nearest(items, distance) {
  return items.reduce((best, item) => (distance(item) < distance(best) ? item : best), items[0]);
}
