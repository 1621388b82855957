// The controls round the canvases, the table, and the account of one design. All of them work by keyboard.

const ROWS_SHOWN = 100, MOST_OPTIONS = 50;
const NOT_TOLD = ["number", "state", "feasible", "formula_constraints"];  // in the account of one design

const toolbar = element("p", { className: "toolbar" }), legend = element("p", { className: "note" });
const table = element("table"), tableNote = element("p", { className: "note" });
const account = element("div", { id: "design", tabIndex: -1, role: "region", ariaLabel: "The chosen design" });
const limits = element("span", { className: "toolbar" }), switches = element("div", { className: "pairs" });
const choosers = {
  up: chooser("up", "The column to plot"),
  across: chooser("across", "The column to plot it against"),
  ranged: chooser("ranged", "The column to select by"),
};
const parts = [
  legend,
  toolbar,
  element("p", { className: "toolbar control" }, element("label", {}, "Select by ", choosers.ranged), limits),
  element("details", { id: "columns", className: "control" }, element("summary", {}, "Choose the columns"), switches),
  element("div", { className: "scroll" }, parallel.canvas),
  element("p", {}, choosers.up, " against ", choosers.across),
  scatter.canvas,
  account,
  element("div", { className: "scroll rows" }, table),
  tableNote,
];

/** Show the designs that the page now holds, if it has any. */
function explore() {
  const data = document.getElementById("designs"), explorer = document.getElementById("explorer");
  if (!data) return;
  load(data.textContent);
  if (!explorer.contains(table)) explorer.replaceChildren(...parts);
  if (!named.get(state.ranged)?.plotted) state.ranged = state.up;
  for (const [key, list] of Object.entries(choosers)) {
    fill(list, plotted().map(({ name }) => name), (name) => element("option", { value: name, textContent: name }));
    list.value = state[key];
  }
  drawSwitches();
  drawLegend();
  update();
}

function update() {
  select();
  keepingFocus(() => [drawToolbar, drawLimits, drawParallel, drawScatter, drawAccount, drawTable].forEach((draw) => draw()));
}

addEventListener("resize", () => { if (table.isConnected) [drawParallel, drawScatter].forEach((draw) => draw()); });

/** A control that is made anew is known by its id. If it is gone, the focus goes to the toolbar. */
function keepingFocus(redraw) {
  const focused = document.activeElement;
  redraw();
  if (document.activeElement === focused) return;
  const heir = focused.isConnected ? focused : document.getElementById(focused.id) ?? document.getElementById("save");
  heir?.focus({ preventScroll: true });
}

/** Give a node a child for each key, unless it has those already. So a list that is open is left alone. */
function fill(node, keys, make) {
  if (node.dataset.keys !== JSON.stringify(keys)) node.replaceChildren(...keys.map(make));
  node.dataset.keys = JSON.stringify(keys);
}

function chooser(key, description) {
  return element("select", { id: key, ariaLabel: description, onchange(event) { state[key] = event.target.value; update(); } });
}

function button(id, label, act, properties = {}) {
  return element("button", { id, textContent: label, onclick() { act(); update(); }, ...properties });
}

function checkbox(id, label, checked, act) {
  const onchange = (event) => { act(event.target.checked); update(); };
  return element("label", {}, element("input", { id, type: "checkbox", checked, onchange }), ` ${label}`);
}

// --- Choosing and selecting

function drawLegend() {
  const keys = Object.entries(COLOURS).filter(([kind]) => kinds.includes(kind));
  if (designs.hasBest) keys.push([kinds[0] === "front" ? "balanced" : "best", "#000"]);
  const hasOutliers = plotted().some(({ least, low, high, most }) => least < low || most > high);
  legend.replaceChildren(
    element("span", { className: "control" }, "Drag along an axis, or a box in the plot, to select. Click a design to see it. "),
    hasOutliers ? "Beyond a break in an axis, outliers have a scale of their own." : "",
    ...keys.map(([name, colour]) => element("span", { className: "key" }, element("span", { style: `color: ${colour}` }, " \u25cf "), name)));
}

function drawSwitches() {
  keepingFocus(() => fill(switches, plotted().map(({ name }) => name), (name) => {
    const entry = state.shown.find(([other]) => other === name);
    return checkbox(`show ${name}`, name, entry[1], (isOn) => { entry[1] = isOn; });
  }));
}

/** The ends of the chosen column's range as fields, or its options as boxes to tick. */
function drawLimits() {
  const column = named.get(state.ranged), { name, cells, labels } = column, range = rangeOf(column);
  if (cells) {
    const chosen = range?.cells ?? cells;
    const boxes = cells.slice(0, MOST_OPTIONS).map((cell, code) => checkbox(`option ${cell}`, labels[code] || "(none)", chosen.includes(cell), (isOn) => {
      const now = [...chosen.filter((other) => other !== cell), ...(isOn ? [cell] : [])];
      setRange(column, cells.every((each) => now.includes(each)) ? null : { cells: now });
    }));
    limits.replaceChildren(...boxes, cells.length > MOST_OPTIONS ? `and ${cells.length - MOST_OPTIONS} more` : "");
    delete limits.dataset.keys;
    return;
  }
  fill(limits, ["from", "to"], (word, end) => element("label", {}, `${word} `, element("input", {
    id: word, type: "number", step: "any",
    onchange({ target }) {
      const ends = [...rangeOf(named.get(state.ranged)) ?? [null, null]];
      ends[end] = Number.isFinite(target.valueAsNumber) ? target.valueAsNumber : null;
      setRange(named.get(state.ranged), ends.every((each) => each === null) ? null : ends);
      update();
    },
  })));
  limits.querySelectorAll("input").forEach((input, end) => {
    const value = range?.[end] ?? null, wanted = JSON.stringify([name, value]);
    if (input.dataset.shown !== wanted && input.valueAsNumber !== value) input.value = value === null ? "" : rounded(column, value);
    input.dataset.shown = wanted;  // so that what is half typed outlasts an update
  });
}

function rangeText(column, range) {
  if (range.cells) {
    const chosen = column.labels.filter((_, code) => range.cells.includes(column.cells[code]));
    return `${column.name}: ${chosen.slice(0, 5).join(", ") || "none"}${chosen.length > 5 ? ", \u2026" : ""}`;
  }
  const [least, most] = range.map((end) => (end === null ? [] : rounded(column, end)));
  return [least, column.name, most].flat().join(" \u2264 ");
}

function drawToolbar() {
  const count = `${selected.length.toLocaleString("en")} of ${allRows.length.toLocaleString("en")} selected`;
  const front = fields.get("on_front"), offersFront = front?.plotted && !rangeOf(front);
  const save = () => element("a", { href: URL.createObjectURL(selectionAsCsv()), download: "selection.csv" }).click();
  toolbar.replaceChildren(
    element("b", { id: "count", role: "status" }, count),
    button("save", "Save as CSV", save, { className: "control" }),
    offersFront ? button("front", "Select the front", () => setRange(front, { cells: ["True"] }), { className: "control" }) : "",
    ...state.ranges.map(([name, range]) => button(
      `range ${name}`, `${rangeText(named.get(name), range)} \u00d7`, () => setRange(named.get(name), null),
      { className: "range", title: "Remove this range" })));
}

// --- The table, and one design

function drawTable() {
  const listed = shown().filter((column) => column.field !== "number"), number = fields.get("number");
  const heading = ({ name }) => {
    const isSorted = state.sort === name, arrow = isSorted ? state.descending ? " \u25be" : " \u25b4" : "";
    const sort = () => Object.assign(state, { sort: name, descending: isSorted && !state.descending });
    const ariaSort = isSorted ? state.descending ? "descending" : "ascending" : null;
    return element("th", { ariaSort }, button(`sort ${name}`, name + arrow, sort));
  };
  const point = (row) => () => { pointedAt = row; drawParallel(); drawScatter(); };
  const line = (row) => element("tr", { onpointerenter: point(row), onpointerleave: point(null), onclick: () => pick(row) },
    element("td", {}, element("button", { id: `trial ${numberOf(row)}`, title: "Show this design" }, `${numberOf(row)}`)),
    ...listed.map((column) => element("td", {}, text(column, column.values[row]))));
  pointedAt = null;
  table.replaceChildren(
    element("thead", {}, element("tr", {}, ...[number, ...listed].map(heading))),
    element("tbody", {}, ...selected.slice(0, ROWS_SHOWN).map(line)));
  tableNote.textContent = selected.length > ROWS_SHOWN ? `The first ${ROWS_SHOWN}. The CSV has all that are selected.` : "";
}

function pick(row) {
  state.trial = numberOf(row);
  update();
  account.focus({ preventScroll: true });
  account.scrollIntoView({ block: "nearest" });
}

function drawAccount() {
  const row = fields.get("number").values.indexOf(state.trial), { trial } = state;
  account.hidden = row < 0;
  if (row < 0) return;
  const cells = columns.filter((column) => !NOT_TOLD.includes(column.field) && (column.name !== "value" || column.objective))
    .map((column) => [column.name, text(column, column.values[row])]).filter(([, value]) => value);
  const words = designs.words[trial], ending = field("state", row);
  const command = `distevo reject ${designs.folder} ${trial} ${ending === "rejected" ? "--undo" : '--why "..."'}`;
  const close = () => { state.trial = null; document.getElementById(`trial ${trial}`)?.focus({ preventScroll: true }); };
  fill(account, [JSON.stringify([trial, ending, cells, words])], () => element("div", {},
    element("p", { className: "toolbar" },
      element("b", {}, `Trial ${trial}: ${ending === "done" ? kinds[row].replace("front", "on the front") : ending}`),
      button("close", "Close", close, { className: "control" })),
    element("div", { className: "pairs" }, ...cells.map(([name, value]) => element("p", {}, element("b", {}, name), " ", element("span", {}, value)))),
    words ? element("pre", {}, words) : "",
    element("p", { className: "note" }, ending === "rejected" ? "To believe this result again:" : "If this result is wrong, set it aside:"),
    element("pre", {}, command)));
}
