// The designs as columns, which explorer.py describes, and the reader's selection among them. Row 0 is the best design.
// The page's scripts are joined into one module, in the order of page.py.

const BREAK = 0.1;  // the share of an axis that is set apart for the outliers at one end

let designs, columns, named, fields, allRows, kinds, selected;

// All of this goes by names and numbers of trials, so it means the same when the run has grown.
// A range is [least, most], with null for no end, or { cells } for the options that are chosen of a column of text.
const state = restored() ?? { ranges: [], shown: [], across: null, up: null, sort: null, descending: false, trial: null };

function restored() {
  try {
    const isReload = performance.getEntriesByType("navigation")[0].type === "reload";
    return isReload ? JSON.parse(sessionStorage.getItem(location.pathname)) : null;
  } catch {
    return null;
  }
}

function load(json) {
  designs = JSON.parse(json);
  columns = designs.columns;
  for (const column of columns) {
    const bytes = Uint8Array.from(atob(column.data), (character) => character.charCodeAt(0));
    column.values = new globalThis[`${column.kind}Array`](bytes.buffer);
  }
  named = new Map(columns.map((column) => [column.name, column]));
  fields = new Map(columns.map((column) => [column.field, column]));
  allRows = Array.from(columns[0].values, (_, row) => row);
  kinds = allRows.map(kindOf);

  const met = new Map(state.shown);
  state.shown.push(...plotted().filter(({ name }) => !met.has(name)).map(({ name, shown }) => [name, shown]));
  state.ranges = state.ranges.filter(([name, range]) => named.has(name) && !named.get(name).labels === !range.cells);
  const drawn = shown().filter((column) => !column.field), objectives = drawn.filter((column) => column.objective);
  const [across, up] = [state.across, state.up].map((name) => plotted().find((column) => column.name === name));
  state.up = (up ?? objectives[1] ?? objectives[0] ?? drawn.at(-1) ?? plotted()[0]).name;
  state.across = (across ?? [...objectives, ...drawn].find(({ name }) => name !== state.up) ?? plotted()[0]).name;
}

// --- Columns

const plotted = () => columns.filter((column) => column.plotted);

function shown() {
  const isShown = new Map(state.shown);
  return plotted().filter(({ name }) => isShown.get(name));
}

const numberOf = (row) => fields.get("number").values[row];
const field = (name, row) => fields.get(name)?.labels?.[fields.get(name).values[row]];

function kindOf(row) {
  const ending = field("state", row);
  if (ending !== "done") return ending === "timeout" ? "failed" : ending;
  if (field("on_front", row) === "True") return "front";
  return field("feasible", row) === "True" ? "feasible" : field("outside", row) ? "outside" : "infeasible";
}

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

/** Between a column's values and pixels. Outliers lie beyond a break in the axis, on a scale of their own. */
function scale(column, from, to) {
  const [warp, unwarp] = column.log ? [Math.log, Math.exp] : [Number, Number];
  const margin = column.labels ? 0.3 : 0, hasBelow = column.least < column.low, hasAbove = column.most > column.high;
  const values = [column.least, column.low - margin, column.high + margin, column.most].map(warp);
  const shares = [0, hasBelow * BREAK, 1 - hasAbove * BREAK, 1];
  const [knots, places] = [values, shares].map((each) => each.slice(hasBelow ? 0 : 1, hasAbove ? 4 : 3));
  const pixelAt = (share) => from + (to - from) * share;
  return {
    pixel: (value) => pixelAt(interpolated(warp(value), knots, places)),
    breaks: [...(hasBelow ? [BREAK / 2] : []), ...(hasAbove ? [1 - BREAK / 2] : [])].map(pixelAt),
    /** An end that the drag reaches is left open. */
    range(one, other) {
      const ends = [one, other].map((pixel) => (pixel - from) / (to - from)).sort((a, b) => a - b);
      const [least, most] = ends.map((share) => unwarp(interpolated(share, places, knots)));
      if (column.labels) return { cells: column.cells.filter((_, code) => code >= least && code <= most) };
      return [ends[0] <= 0 ? null : least, ends[1] >= 1 ? null : most];
    },
  };
}

function interpolated(x, xs, ys) {
  const after = x > xs.at(-1) ? xs.length - 1 : Math.max(1, xs.findIndex((knot) => knot >= x));
  const share = Math.min(1, Math.max(0, (x - xs[after - 1]) / (xs[after] - xs[after - 1])));
  return ys[after - 1] + share * (ys[after] - ys[after - 1]);
}

/** About `count` round values, and the farthest outlier at each end. */
function ticks({ labels, log, low, high, least, most, kind }, count) {
  if (labels) return labels.map((_, code) => code).filter((code) => code % Math.ceil(labels.length / (count + 2)) === 0);
  const multiples = (first, last, step) => Array.from(
    { length: Math.min(12, Math.floor(last / step) - Math.ceil(first / step) + 1) },
    (_, index) => (Math.ceil(first / step) + index) * step);
  if (log && high / low > 10) {
    const [first, last] = [low, high].map(Math.log10);
    const between = multiples(first - 1, last, 1).flatMap((power) => [1, 2, 5].map((digit) => digit * 10 ** power));
    if (last - first < count / 2.4) return between.filter((tick) => tick >= low && tick <= high);
    return multiples(first, last, Math.ceil((last - first) / count)).map((power) => 10 ** power);
  }
  const rough = Math.max((high - low) / count, kind === "Uint8" ? 1 : 0), decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  return [...(least < low ? [least] : []), ...multiples(low, high, step), ...(most > high ? [most] : [])];
}

// --- The selection

const rangeOf = (column) => state.ranges.find(([name]) => name === column.name)?.[1];

function setRange(column, range) {
  state.ranges = state.ranges.filter(([name]) => name !== column.name);
  if (range) state.ranges.push([column.name, range]);
}

function select() {
  selected = allRows;
  for (const [name, range] of state.ranges) {
    const { values, cells } = named.get(name), isChosen = cells?.map((cell) => range.cells.includes(cell));
    const isWithin = (value) => value >= (range[0] ?? -Infinity) && value <= (range[1] ?? Infinity);
    selected = selected.filter((row) => (cells ? isChosen[values[row]] : isWithin(values[row])));
  }
  if (named.has(state.sort)) {
    const { values } = named.get(state.sort), sign = state.descending ? -1 : 1;
    const isMissing = (row) => Number.isNaN(values[row]);
    selected = [...selected].sort((a, b) => isMissing(a) - isMissing(b) || sign * (values[a] - values[b]));
  }
  try {
    sessionStorage.setItem(location.pathname, JSON.stringify(state));
  } catch { /* a browser may give a file no storage */ }
}

function selectionAsCsv() {
  const quoted = (cell) => (/[",\n]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell);
  const cell = ({ cells, values }, row) => (cells ? quoted(cells[values[row]]) : Number.isNaN(values[row]) ? "" : values[row]);
  const lines = [columns.map(({ heading }) => quoted(heading)), ...selected.map((row) => columns.map((c) => cell(c, row)))];
  return new Blob(lines.map((line) => `${line.join(",")}\n`), { type: "text/csv" });
}
