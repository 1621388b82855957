// Parallel coordinates, a scatter plot and a table that share one selection: a range on each of some columns.
// Users' text enters the page only through textContent. explorer.py describes the columns. Row 0 is the best design.

const WIDTH = 1000, MOST_AXES = 15, MOST_LINES = 1500, MOST_DOTS = 20000, ROWS_SHOWN = 100, SHORTEST_DRAG = 4;
const COLOURS = { front: "#1b9e50", feasible: "#2166ac", infeasible: "#e08214", failed: "#c0392b", outside: "#7b8794" };
const UNSELECTED = "#e1e5ea";

const { columns, hasBest } = JSON.parse(document.getElementById("designs").textContent);
for (const column of columns) {
  const bytes = Uint8Array.from(atob(column.data), (character) => character.charCodeAt(0));
  column.values = new globalThis[`${column.kind}Array`](bytes.buffer);
}
const named = new Map(columns.map((column) => [column.name, column]));
const fields = new Map(columns.map((column) => [column.field, column]));
const plotted = columns.filter((column) => column.plotted);
const allRows = Array.from(columns[0].values, (_, row) => row);
const kinds = allRows.map(kindOf);

const state = restored();
let selected = allRows, pointedAt = null;

// --- Columns

function text(column, value) {
  if (column.labels) return column.labels[value];
  if (Number.isNaN(value)) return "";
  return String(Number.isSafeInteger(value) ? value : rounded(column, value));
}

/** To five digits, or to more where the column's values differ only in later ones. */
function rounded({ low, high }, value) {
  const shared = Math.log10(Math.abs(value) / (high - low));
  return Number(value.toPrecision(Math.min(16, Math.max(5, 3 + Math.ceil(shared) || 5))));
}

function kindOf(row) {
  const cell = (field) => fields.get(field)?.labels?.[fields.get(field).values[row]];
  if (cell("state") !== "done") return "failed";
  if (cell("on_front") === "True") return "front";
  return cell("feasible") === "True" ? "feasible" : cell("outside") ? "outside" : "infeasible";
}

/** Between a column's values and pixels. What lies beyond its range is drawn at the end. */
function scale(column, from, to) {
  const [warp, unwarp] = column.log ? [Math.log, Math.exp] : [Number, Number];
  const margin = column.labels ? 0.3 : 0, low = warp(column.low) - margin, high = warp(column.high) + margin;
  const share = (pixel) => (pixel - from) / (to - from);
  return {
    pixel: (value) => from + (to - from) * Math.min(1, Math.max(0, (warp(value) - low) / (high - low))),
    /** null for an end that the drag reaches, so that it takes in all beyond. */
    range(one, other) {
      const [least, most] = [share(one), share(other)].sort((a, b) => a - b);
      const value = (part) => unwarp(low + part * (high - low));
      return [least <= 0 ? null : value(least), most >= 1 ? null : value(most)];
    },
  };
}

function ticks({ labels, log, low, high, kind }) {
  if (labels) return labels.map((_, code) => code).filter((code) => code % Math.ceil(labels.length / 8) === 0);
  const multiples = (least, most, step) => Array.from(
    { length: Math.min(12, Math.floor(most / step) - Math.ceil(least / step) + 1) },
    (_, index) => (Math.ceil(least / step) + index) * step);
  if (log && high / low > 10) {
    const [least, most] = [low, high].map(Math.log10);
    const between = multiples(least - 1, most, 1).flatMap((power) => [1, 2, 5].map((digit) => digit * 10 ** power));
    if (most - least < 2.5) return between.filter((tick) => tick >= low && tick <= high);
    return multiples(least, most, Math.ceil((most - least) / 6)).map((power) => 10 ** power);
  }
  const rough = Math.max((high - low) / 6, kind === "Uint8" ? 1 : 0), decade = 10 ** Math.floor(Math.log10(rough));
  return multiples(low, high, decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough));
}

// --- The selection

function restored() {
  const drawn = plotted.filter((column) => column.parallel);
  const objectives = drawn.filter((column) => column.objective);
  const up = objectives[1] ?? objectives[0] ?? drawn.at(-1) ?? plotted[0];
  const across = [...objectives, ...drawn].find((column) => column !== up) ?? plotted[0];
  const fresh = { ranges: [], across: across.name, up: up.name, sort: null, descending: false };
  try {
    const kept = JSON.parse(sessionStorage.getItem(location.pathname));
    const fits = [kept.across, kept.up, ...kept.ranges.map(([name]) => name)].every((name) => named.get(name)?.plotted);
    const isReload = performance.getEntriesByType("navigation")[0].type === "reload";
    return fits && isReload ? kept : fresh;
  } catch {
    return fresh;
  }
}

const rangeOf = (column) => state.ranges.find(([name]) => name === column.name)?.[1];

function setRange(column, range) {
  state.ranges = state.ranges.filter(([name]) => name !== column.name);
  if (range) state.ranges.push([column.name, range]);
}

function update() {
  selected = allRows;
  for (const [name, [least, most]] of state.ranges) {
    const { values } = named.get(name);
    selected = selected.filter((row) => values[row] >= (least ?? -Infinity) && values[row] <= (most ?? Infinity));
  }
  if (named.has(state.sort)) {
    const { values } = named.get(state.sort), sign = state.descending ? -1 : 1;
    const isMissing = (row) => Number.isNaN(values[row]);
    selected = [...selected].sort((a, b) => isMissing(a) - isMissing(b) || sign * (values[a] - values[b]));
  }
  for (const draw of [drawToolbar, drawParallel, drawScatter, drawTable]) draw();
  try {
    sessionStorage.setItem(location.pathname, JSON.stringify(state));
  } catch { /* a browser may give a file no storage */ }
}

function saveSelection() {
  const quoted = (cell) => (/[",\n]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell);
  const cell = ({ cells, values }, row) => (cells ? quoted(cells[values[row]]) : Number.isNaN(values[row]) ? "" : values[row]);
  const lines = [columns.map(({ heading }) => quoted(heading)), ...selected.map((row) => columns.map((c) => cell(c, row)))];
  const file = new Blob(lines.map((line) => `${line.join(",")}\n`), { type: "text/csv" });
  element("a", { href: URL.createObjectURL(file), download: "selection.csv" }).click();
}

// --- Drawing

function element(name, properties = {}, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...children);
  return made;
}

/** A canvas that is WIDTH units wide. `onDrag` gets where a drag began and where it is, or null for a click. */
function surface(id, height, description, onDrag) {
  const density = Math.max(1, devicePixelRatio);
  const canvas = element("canvas", { id, width: WIDTH * density, height: height * density, role: "img", ariaLabel: description });
  const pen = canvas.getContext("2d");
  pen.scale(density, density);
  pen.font = "13px system-ui, sans-serif";
  pen.textBaseline = "middle";

  let start = null, frame = 0;
  const place = (event) => [event.offsetX, event.offsetY].map((offset) => (offset * WIDTH) / canvas.clientWidth);
  const follow = (event) => {
    const now = place(event);
    onDrag(start, Math.hypot(now[0] - start[0], now[1] - start[1]) < SHORTEST_DRAG ? null : now);
    cancelAnimationFrame(frame);
    frame = requestAnimationFrame(update);
  };
  canvas.onpointerdown = (event) => { canvas.setPointerCapture(event.pointerId); start = place(event); };
  canvas.onpointermove = (event) => { if (start) follow(event); };
  canvas.onpointerup = (event) => { if (start) follow(event); start = null; };
  canvas.onpointercancel = () => { start = null; };
  return pen;
}

function write(pen, words, x, y, align, most = 14) {
  const short = words.length > most ? `${words.slice(0, most - 1)}\u2026` : words;
  Object.assign(pen, { textAlign: align, fillStyle: "#1f2933", strokeStyle: "#ffffffd0", lineWidth: 3, lineJoin: "round" });
  pen.strokeText(short, x, y);
  pen.fillText(short, x, y);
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
  Object.assign(pen, { fillStyle: "#1f293318", strokeStyle: "#1f2933", lineWidth: 1 });
  pen.fillRect(left, top, right - left, bottom - top);
  pen.strokeRect(left, top, right - left, bottom - top);
}

/** All designs in grey, the selected ones over them with the better on top, and the best or pointed at last. */
function drawDesigns(pen, most, draw) {
  const thinned = (rows) => rows.filter((_, index) => index % Math.ceil(rows.length / most) === 0);
  pen.clearRect(0, 0, pen.canvas.width, pen.canvas.height);
  if (selected.length < allRows.length) thinned(allRows).forEach((row) => draw(row, UNSELECTED, false));
  pen.globalAlpha = Math.max(0.2, Math.min(0.8, Math.sqrt(most / 60 / selected.length)));
  thinned(selected).sort((a, b) => b - a).forEach((row) => draw(row, COLOURS[kinds[row]], false));
  pen.globalAlpha = 1;
  if (pointedAt !== null || hasBest) draw(pointedAt ?? 0, "#000", true);
}

function rangeInPixels(column, { pixel }, from, to) {
  const [least, most] = rangeOf(column) ?? [null, null];
  return [least === null ? from : pixel(least), most === null ? to : pixel(most)];
}

// --- Parallel coordinates

const PARALLEL = { height: 340, top: 46, bottom: 325, side: 70 };
const axes = (() => {
  const drawn = plotted.filter((column) => column.parallel);
  const variables = drawn.filter((column) => column.variable), results = drawn.filter((column) => !column.variable);
  results.sort((a, b) => b.objective - a.objective).splice(Math.max(MOST_AXES / 3, MOST_AXES - variables.length));
  const chosen = [...variables.slice(0, MOST_AXES - results.length), ...results];
  const gap = (WIDTH - 2 * PARALLEL.side) / Math.max(1, chosen.length - 1);
  return chosen.map((column, index) => ({ column, x: PARALLEL.side + index * gap, ...scale(column, PARALLEL.bottom, PARALLEL.top) }));
})();
const parallel = surface("parallel", PARALLEL.height, "Parallel coordinates of the designs", ([x, y], now) => {
  const axis = axes.reduce((one, other) => (Math.abs(one.x - x) <= Math.abs(other.x - x) ? one : other));
  setRange(axis.column, now && axis.range(y, now[1]));
});

function drawParallel() {
  const { top, bottom } = PARALLEL;
  drawDesigns(parallel, MOST_LINES, (row, colour, isMarked) => {
    stroke(parallel, colour, isMarked ? 2.5 : 1, ...axes.map(({ column, x, pixel }) => [x, pixel(column.values[row])]));
  });
  axes.forEach((axis, index) => {
    const { column, x } = axis;
    stroke(parallel, "#52606d", 1, [x, top], [x, bottom]);
    if (rangeOf(column)) {
      const [from, to] = rangeInPixels(column, axis, bottom, top);
      shade(parallel, x - 7, to, x + 7, from);
    }
    write(parallel, column.name, x, top - 16 - (axes.length > 7 && index % 2 ? 16 : 0), "center", 20);
    for (const tick of ticks(column)) write(parallel, text(column, tick), x - 9, axis.pixel(tick), "right", 15);
  });
}

// --- Any column against any other

const SCATTER = { height: 340, left: 95, right: 975, top: 12, bottom: 310 };
const scatterAxes = () => [[state.across, SCATTER.left, SCATTER.right], [state.up, SCATTER.bottom, SCATTER.top]]
  .map(([name, from, to]) => ({ column: named.get(name), from, to, ...scale(named.get(name), from, to) }));
const scatter = surface("scatter", SCATTER.height, "One column of the designs against another", (start, now) => {
  scatterAxes().forEach((axis, index) => setRange(axis.column, now && axis.range(start[index], now[index])));
});

function drawScatter() {
  const [across, up] = scatterAxes(), { left, right, top, bottom } = SCATTER;
  drawDesigns(scatter, MOST_DOTS, (row, colour, isMarked) => {
    scatter.fillStyle = colour;
    scatter.beginPath();
    const radius = isMarked ? 5.5 : allRows.length > 2000 ? 1.5 : 3.5;
    scatter.arc(across.pixel(across.column.values[row]), up.pixel(up.column.values[row]), radius, 0, 2 * Math.PI);
    scatter.fill();
  });
  stroke(scatter, "#52606d", 1, [left - 8, top], [left - 8, bottom + 8], [right, bottom + 8]);
  for (const tick of ticks(across.column)) write(scatter, text(across.column, tick), across.pixel(tick), bottom + 20, "center");
  for (const tick of ticks(up.column)) write(scatter, text(up.column, tick), left - 14, up.pixel(tick), "right", 15);
  if (rangeOf(across.column) || rangeOf(up.column)) {
    const [[x0, x1], [y0, y1]] = [across, up].map((axis) => rangeInPixels(axis.column, axis, axis.from, axis.to));
    shade(scatter, x0, y1, x1, y0);
  }
}

function chooser(key, description) {
  const options = plotted.map(({ name }) => element("option", { value: name, textContent: name, selected: name === state[key] }));
  const onchange = (event) => { state[key] = event.target.value; update(); };
  return element("select", { id: key, ariaLabel: description, onchange }, ...options);
}

// --- The toolbar and the table

const toolbar = element("p", { className: "toolbar" }), table = element("table"), tableNote = element("p", { className: "note" });

function rangeText(column, [least, most]) {
  if (column.labels) {
    const chosen = column.labels.filter((_, code) => code >= (least ?? 0) && code <= (most ?? Infinity));
    return `${column.name}: ${chosen.slice(0, 5).join(", ") || "none"}${chosen.length > 5 ? ", \u2026" : ""}`;
  }
  const number = (value) => rounded(column, value);
  return [least === null ? [] : number(least), column.name, most === null ? [] : number(most)].flat().join(" \u2264 ");
}

function frontButton() {
  const column = fields.get("on_front");
  if (!column?.plotted || rangeOf(column)) return [];
  const code = column.labels.indexOf("True");
  return [element("button", { id: "front", textContent: "Select the front", onclick() { setRange(column, [code, code]); update(); } })];
}

function drawToolbar() {
  const count = `${selected.length.toLocaleString("en")} of ${allRows.length.toLocaleString("en")} selected`;
  toolbar.replaceChildren(
    element("b", { id: "count", textContent: count }),
    element("button", { id: "save", textContent: "Save as CSV", onclick: saveSelection }),
    ...frontButton(),
    ...state.ranges.map(([name, range]) => element("button", {
      className: "range", title: "Remove this range", textContent: `${rangeText(named.get(name), range)} \u00d7`,
      onclick() { setRange(named.get(name), null); update(); },
    })));
}

function drawTable() {
  const listed = columns.filter((column) => column.listed);
  const heading = ({ name }) => element("th", {}, element("button", {
    textContent: name + (state.sort !== name ? "" : state.descending ? " \u25be" : " \u25b4"),
    onclick() { Object.assign(state, { sort: name, descending: state.sort === name && !state.descending }); update(); },
  }));
  const point = (row) => () => { pointedAt = row; drawParallel(); drawScatter(); };
  const line = (row) => element("tr", { onpointerenter: point(row), onpointerleave: point(null) },
    ...listed.map((column) => element("td", { textContent: text(column, column.values[row]) })));
  table.replaceChildren(
    element("thead", {}, element("tr", {}, ...listed.map(heading))),
    element("tbody", {}, ...selected.slice(0, ROWS_SHOWN).map(line)));
  tableNote.textContent = selected.length > ROWS_SHOWN ? `The first ${ROWS_SHOWN}. The CSV has all that are selected.` : "";
}

const keys = Object.keys(COLOURS).filter((kind) => kinds.includes(kind)).map((kind) => [kind, COLOURS[kind]]);
const legend = [...keys, ...(hasBest ? [[kinds[0] === "front" ? "balanced" : "best", "#000"]] : [])].map(([name, colour]) => (
  element("span", {}, element("span", { textContent: " \u25cf ", style: `color: ${colour}` }), name)));
const undrawn = plotted.filter((column) => column.parallel).length - axes.length;
document.getElementById("explorer").replaceChildren(
  element("p", { className: "note" }, "Drag along an axis, or a box in the plot, to select. Click there to undo it.", ...legend),
  toolbar,
  ...(axes.length > 1 ? [parallel.canvas] : []),
  ...(undrawn ? [element("p", { className: "note" }, `${undrawn} more columns have no axis here. The plot below has all.`)] : []),
  element("p", {}, chooser("up", "The column to plot"), " against ", chooser("across", "The column to plot it against")),
  scatter.canvas,
  element("div", { className: "scroll" }, table),
  tableNote);
update();
