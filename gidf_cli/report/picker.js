// Picking a point of the front shows its design and its quantile curve. Users' text goes in as textContent only.
"use strict";
const data = JSON.parse(document.getElementById("front-data").textContent);
const byId = (id) => document.getElementById(id);
const WIDTH = 520, HEIGHT = 360, LEFT = 76, RIGHT = 20, TOP = 12, BOTTOM = 46;

function add(parent, tag, attributes = {}, text = "") {
  const node = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

function scale(values, from, to) {
  const finite = values.filter(Number.isFinite);
  let low = finite.reduce((a, b) => Math.min(a, b), finite[0] ?? 0);
  let high = finite.reduce((a, b) => Math.max(a, b), low);
  const size = Math.max(Math.abs(low), Math.abs(high));
  const pad = high - low > 1e-9 * size ? (high - low) * 0.04 : size * 0.05 || 1;
  [low, high] = [low - pad, high + pad];
  const power = 10 ** Math.floor(Math.log10((high - low) / 6));
  const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (power * factor) <= 6.01);
  const ticks = Array.from({ length: 7 }, (_, i) => (Math.ceil(low / step) + i) * step).filter((tick) => tick <= high);
  return Object.assign((value) => from + ((value - low) / (high - low)) * (to - from), { ticks });
}

function chart(svg, xs, ys, xName, yName) {
  const x = scale(xs, LEFT, WIDTH - RIGHT), y = scale(ys, HEIGHT - BOTTOM, TOP);
  const shown = (tick) => String(Number(tick.toPrecision(10)));
  svg.replaceChildren();
  svg.setAttribute("viewBox", `0 0 ${WIDTH} ${HEIGHT}`);
  for (const tick of x.ticks) {
    add(svg, "line", { class: "grid", x1: x(tick), x2: x(tick), y1: TOP, y2: HEIGHT - BOTTOM });
    add(svg, "text", { x: x(tick), y: HEIGHT - BOTTOM + 16, "text-anchor": "middle" }, shown(tick));
  }
  for (const tick of y.ticks) {
    add(svg, "line", { class: "grid", x1: LEFT, x2: WIDTH - RIGHT, y1: y(tick), y2: y(tick) });
    add(svg, "text", { x: LEFT - 6, y: y(tick) + 4, "text-anchor": "end" }, shown(tick));
  }
  add(svg, "text", { x: (LEFT + WIDTH) / 2, y: HEIGHT - 6, "text-anchor": "middle" }, xName);
  add(svg, "text", { transform: `translate(12 ${(HEIGHT - BOTTOM) / 2}) rotate(-90)`, "text-anchor": "middle" }, yName);
  return [x, y];
}

function lookOf(row) {
  if (row.verdict === null) return row.feasible ? "" : "broken";
  return { met: "", broken: "broken" }[row.verdict] ?? "unsure";
}

function drawFront(chosen) {
  const svg = byId("front"), across = byId("across").selectedIndex, up = byId("up").selectedIndex;
  const [xs, ys] = [across, up].map((axis) => data.rows.map((row) => row.values[axis]));
  const [x, y] = chart(svg, xs, ys, data.names[across], data.names[up]);
  const order = [...data.rows.keys()].filter((i) => i !== chosen).concat(chosen);
  for (const i of order.filter((i) => xs[i] !== null && ys[i] !== null)) {
    const kind = i === chosen ? "chosen" : lookOf(data.rows[i]);
    const dot = add(svg, "circle", { cx: x(xs[i]), cy: y(ys[i]), r: i === chosen ? 7 : 5, class: kind, "data-id": data.rows[i].id });
    add(dot, "title", {}, `id ${data.rows[i].id}`);
    dot.addEventListener("click", () => show(i));
  }
}

function drawCurve(row) {
  const svg = byId("curve"), output = byId("output").selectedIndex, values = row.curves[output];
  if (!values) return svg.replaceChildren();
  const every = data.rows.flatMap((other) => [other.curves[output][0], other.curves[output].at(-1)]);
  const [x, y] = chart(svg, [0, 1], every.concat(values), "level", `quantile of ${data.outputs[output]}, id ${row.id}`);
  const points = values.flatMap((value, i) => (value === null ? [] : `${x(data.levels[i])},${y(value)}`));
  add(svg, "polyline", { points: points.join(" ") });
}

function show(index) {
  const row = data.rows[index];
  byId("design").selectedIndex = index;
  drawFront(index);
  drawCurve(row);
  byId("picked").replaceChildren();
  const lines = [...data.names.map((name, i) => [name, row.texts[i]]), ["feasible", row.feasible ? "yes" : "no"]];
  if (row.verdict !== null) lines.push(["verdict", row.verdict]);
  for (const [name, text] of lines) {
    const line = add(byId("picked"), "tr");
    add(line, "th", {}, name);
    add(line, "td", {}, text);
  }
}

const choices = { design: data.rows.map((row) => row.id), across: data.names, up: data.names, output: data.outputs };
for (const [id, names] of Object.entries(choices)) {
  for (const name of names) add(byId(id), "option", {}, name);
  byId(id).parentElement.hidden = names.length < 2;
  byId(id).addEventListener("change", () => show(byId("design").selectedIndex));
}
[byId("across").selectedIndex, byId("up").selectedIndex] = data.axes;
const varying = data.rows[data.first].curves.findIndex((curve) => curve[0] !== curve.at(-1));
byId("output").selectedIndex = Math.max(varying, 0);
show(data.first);
