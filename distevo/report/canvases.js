// Parallel coordinates and a scatter plot of the designs. Both are drawn in the page's own pixels, so that their text
// keeps its size on any screen. A finger scrolls or taps, and only a mouse or a pen drags.

const HEIGHT = 340, LEAST_GAP = 61, MOST_LINES = 1500, MOST_DOTS = 20000, SHORTEST_DRAG = 4, REACH = 10;
const COLOURS = {
  front: "#1b9e50", feasible: "#2166ac", infeasible: "#e08214", failed: "#c0392b", pruned: "#8073ac",
  outside: "#7b8794", rejected: "#8c510a",
};
const INK = "#1f2933", AXIS = "#52606d", UNSELECTED = "#e1e5ea", PICKED = "#d01c8b";

let pointedAt = null;

/** Users' text enters the page only through this, as text. */
function element(name, properties = {}, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...children);
  return made;
}

/** `onDrag` gets where a drag began and where it is. `onClick` gets where, and how near a design has to be. */
function surface(id, description, onDrag, onClick) {
  const canvas = element("canvas", { id, role: "img", ariaLabel: description });
  let start = null, hasMoved = false, frame = 0;
  const place = (event) => [event.offsetX, event.offsetY];
  canvas.onpointerdown = (event) => {
    [start, hasMoved] = [place(event), false];
    if (event.pointerType !== "touch") canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    const now = place(event);
    hasMoved ||= start !== null && Math.hypot(now[0] - start[0], now[1] - start[1]) >= SHORTEST_DRAG;
    if (!start || !hasMoved || event.pointerType === "touch") return;
    onDrag(start, now);
    cancelAnimationFrame(frame);
    frame = requestAnimationFrame(update);
  };
  canvas.onpointerup = (event) => {
    const isTap = event.pointerType === "touch";  // or else it would have been cancelled by a scroll
    if (start && (isTap || !hasMoved)) onClick(start, isTap ? 2 * REACH : REACH);
    start = null;
  };
  canvas.onpointercancel = () => { start = null; };
  return canvas.getContext("2d");
}

/** Clear a canvas, and give it a width. */
function begin(pen, width) {
  const density = Math.max(1, devicePixelRatio);
  Object.assign(pen.canvas, { width: width * density, height: HEIGHT * density });
  pen.canvas.style.width = `${width}px`;
  pen.scale(density, density);
  Object.assign(pen, { font: "13px system-ui, sans-serif", textBaseline: "middle" });
}

function write(pen, words, x, y, align, most = 14) {
  const short = words.length > most ? `${words.slice(0, most - 1)}\u2026` : words;
  Object.assign(pen, { textAlign: align, fillStyle: INK, strokeStyle: "#ffffffd0", lineWidth: 3, lineJoin: "round" });
  const end = align === "right" ? Math.max(x, pen.measureText(short).width + 1) : x;  // not off the canvas's edge
  pen.strokeText(short, end, y);
  pen.fillText(short, end, y);
}

function stroke(pen, colour, width, ...points) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.beginPath();
  for (const [x, y] of points) {
    if (Number.isNaN(y)) { pen.stroke(); pen.beginPath(); } else pen.lineTo(x, y);
  }
  pen.stroke();
}

function shade(pen, left, top, right, bottom) {
  Object.assign(pen, { fillStyle: `${INK}18`, strokeStyle: INK, lineWidth: 1 });
  pen.fillRect(left, top, right - left, bottom - top);
  pen.strokeRect(left, top, right - left, bottom - top);
}

/** Two slashes across an axis, as in print. */
function markBreak(pen, x, y, isUpright) {
  for (const [shift, colour, width] of [[0, "#fff", 4], [-3, INK, 1.5], [3, INK, 1.5]]) {
    const ends = [[-7, shift + 3], [7, shift - 3]].map(([a, b]) => (isUpright ? [x + a, y + b] : [x + b, y + a]));
    stroke(pen, colour, width, ...ends);
  }
}

/** All designs in grey, the selected ones over them with the better on top, and the marked ones last. */
function drawDesigns(pen, most, draw) {
  const thinned = (rows) => rows.filter((_, index) => index % Math.ceil(rows.length / most) === 0);
  if (selected.length < allRows.length) thinned(allRows).forEach((row) => draw(row, UNSELECTED, false));
  pen.globalAlpha = Math.max(0.2, Math.min(0.8, Math.sqrt(most / 60 / selected.length)));
  thinned(selected).sort((a, b) => b - a).forEach((row) => draw(row, COLOURS[kinds[row]], false));
  pen.globalAlpha = 1;
  if (designs.hasBest) draw(0, "#000", true);
  const marked = pointedAt ?? fields.get("number").values.indexOf(state.trial);
  if (marked >= 0) draw(marked, PICKED, true);
}

/** The stretches of an axis that its range covers, in pixels. */
function spans({ column, pixel, from, to }) {
  const range = rangeOf(column) ?? [null, null];
  if (!range.cells) return [[range[0] === null ? from : pixel(range[0]), range[1] === null ? to : pixel(range[1])]];
  return column.cells.flatMap((cell, code) => (range.cells.includes(cell) ? [[pixel(code - 0.3), pixel(code + 0.3)]] : []));
}

const axis = (column, from, to) => ({ column, from, to, ...scale(column, from, to) });
const placeOn = ({ column, pixel }, row) => pixel(column.values[row]);
const room = () => document.getElementById("explorer").clientWidth;

/** The selected design that is nearest, if any is within reach. Of those that are drawn together, the better. */
function nearest(distance, reach) {
  const near = selected.map((row) => [Math.round(distance(row)), row]).filter(([gap]) => gap <= reach);
  return near.sort((a, b) => a[0] - b[0] || a[1] - b[1])[0]?.[1];
}

// --- Parallel coordinates

const PARALLEL = { top: 46, bottom: 325, side: 70 };
let uprights = [];
const uprightAt = (x) => uprights.reduce((one, other) => (Math.abs(one.x - x) <= Math.abs(other.x - x) ? one : other));

const parallel = surface("parallel", "Parallel coordinates of the designs", ([x, y], now) => {
  setRange(uprightAt(x).column, uprightAt(x).range(y, now[1]));
}, ([x, y], reach) => {
  const { column, x: at } = uprightAt(x), before = uprights.slice(0, -1).findLastIndex((each) => each.x < x);
  const [one, other] = uprights.slice(Math.max(0, before));
  const share = (x - one.x) / (other.x - one.x);
  const row = nearest((each) => Math.abs(y - placeOn(one, each) * (1 - share) - placeOn(other, each) * share), reach);
  if (rangeOf(column) && Math.abs(at - x) <= reach) setRange(column, null);
  else if (row !== undefined) return pick(row);
  return update();
});

function drawParallel() {
  const { top, bottom, side } = PARALLEL;
  const order = (column) => (column.variable ? 0 : column.objective ? 1 : 2);
  const drawn = shown().filter((column) => !column.field).sort((a, b) => order(a) - order(b));
  const width = Math.min(8000, Math.max(room(), 2 * side + LEAST_GAP * (drawn.length - 1)));
  const gap = (width - 2 * side) / Math.max(1, drawn.length - 1), isCrowded = gap < 140;
  uprights = drawn.map((column, index) => ({ ...axis(column, bottom, top), x: side + index * gap }));
  parallel.canvas.hidden = drawn.length < 2;
  begin(parallel, width);
  drawDesigns(parallel, MOST_LINES, (row, colour, isMarked) => {
    stroke(parallel, colour, isMarked ? 2.5 : 1, ...uprights.map((each) => [each.x, placeOn(each, row)]));
  });
  uprights.forEach((upright, index) => {
    const { column, x, pixel, breaks } = upright;
    stroke(parallel, AXIS, 1, [x, top], [x, bottom]);
    for (const y of breaks) markBreak(parallel, x, y, true);
    for (const [from, to] of rangeOf(column) ? spans(upright) : []) shade(parallel, x - 7, to, x + 7, from);
    write(parallel, column.name, x, top - 16 - (isCrowded && index % 2 ? 16 : 0), "center", gap < 70 ? 17 : 20);
    for (const tick of ticks(column, 6)) write(parallel, text(column, tick), x - 9, pixel(tick), "right", 15);
  });
}

// --- Any column against any other

const SCATTER = { top: 12, bottom: 310, right: 25, left: 95, leftOnAPhone: 70 };
let plane = [];

const scatter = surface("scatter", "One column of the designs against another", (start, now) => {
  plane.forEach((each, index) => setRange(each.column, each.range(start[index], now[index])));
}, (place, reach) => {
  const row = nearest((each) => Math.hypot(...plane.map((side, index) => placeOn(side, each) - place[index])), reach);
  if (row !== undefined) return pick(row);
  for (const { column } of plane) setRange(column, null);
  return update();
});

function drawScatter() {
  const { top, bottom } = SCATTER, width = room(), right = width - SCATTER.right;
  const left = width < 500 ? SCATTER.leftOnAPhone : SCATTER.left;
  plane = [axis(named.get(state.across), left, right), axis(named.get(state.up), bottom, top)];
  const [across, up] = plane;
  begin(scatter, width);
  drawDesigns(scatter, MOST_DOTS, (row, colour, isMarked) => {
    scatter.fillStyle = colour;
    scatter.beginPath();
    scatter.arc(placeOn(across, row), placeOn(up, row), isMarked ? 5.5 : allRows.length > 2000 ? 1.5 : 3.5, 0, 2 * Math.PI);
    scatter.fill();
  });
  stroke(scatter, AXIS, 1, [left - 8, top], [left - 8, bottom + 8], [right, bottom + 8]);
  for (const x of across.breaks) markBreak(scatter, x, bottom + 8, false);
  for (const y of up.breaks) markBreak(scatter, left - 8, y, true);
  for (const tick of ticks(across.column, Math.min(6, (right - left) / 70))) {
    write(scatter, text(across.column, tick), across.pixel(tick), bottom + 20, "center");
  }
  for (const tick of ticks(up.column, 6)) write(scatter, text(up.column, tick), left - 14, up.pixel(tick), "right", 15);
  for (const [x0, x1] of rangeOf(across.column) || rangeOf(up.column) ? spans(across) : []) {
    for (const [y0, y1] of spans(up)) shade(scatter, x0, y1, x1, y0);
  }
}
