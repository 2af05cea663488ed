// Which of the page's rows are drawn: those of some samples, and at one rate or with extra from small clusters.

const FEWEST_TO_SEE = 10; // points of a cluster
const heaviest = data.rows.weight.reduce((a, b) => Math.max(a, b), 1);
const lightest = data.rows.weight.reduce((a, b) => Math.min(a, b), heaviest);
const ratesDiffer = heaviest > 1.05 * lightest;

// The rows that have both of a view's columns.
function placedRows({ x, y, leaf }) {
  return range(leaf.length).filter((row) => !Number.isNaN(x.values[row] + (y?.values[row] ?? 0)));
}

// So that each stands for `each` rows of the data. The golden ratio spreads them evenly.
function atOneRate(rows, each = heaviest) {
  return rows.filter((row) => ((row * 0.618034) % 1) * each < data.rows.weight[row]);
}

function rateWords(isEven, weights = [lightest, heaviest]) {
  const [least, most] = weights.map((weight) => (+weight.toPrecision(2)).toLocaleString("en"));
  if (!data.drawn) return `Points drawn from the fitted model${isEven ? "" : ", with extra for small clusters"}.`;
  if (weights[1] < 1.05) return "Every clustered row is drawn.";
  if (isEven || !ratesDiffer) return `One row in ${most} is drawn, of every cluster alike.`;
  const small = least === "1" ? "up to all" : `up to one in ${least}`;
  return `One row in ${most} is drawn, but more of small clusters (${small}), so they look denser than they are.`;
}

// The rows of a view that the controls leave, and a sentence that says so.
function chosenRows(view, mayThin = true) {
  const isEven = Boolean(mayThin && view.y && byId("even")?.checked), only = byId("only")?.value;
  let rows = isEven ? atOneRate(placedRows(view)) : placedRows(view), which = "";
  if (only) {
    const [at, code] = only.split(" ").map(Number), { name, values, codes } = data.groupings[at];
    rows = rows.filter((row) => codes[row] === code);
    which = `${name}: ${values[code - 1]}`;
  }
  return { rows, which, note: view.y ? rateWords(isEven) : "From a sample of the rows." };
}

// On the sky a cluster is judged by its density. But in a large field, one rate leaves nothing of most.
function startsEven() {
  const points = ownLevel.clusters.map(({ size }) => size / heaviest).sort((a, b) => a - b);
  return Boolean(data.sky || data.motions) && points[Math.floor((points.length - 1) / 2)] >= FEWEST_TO_SEE;
}

function startRows() {
  if (byId("even")) {
    byId("even").closest("label").hidden = !ratesDiffer;
    byId("even").checked = startsEven();
  }
  byId("only")?.append(...data.groupings.map(({ name, values }, at) =>
    element("optgroup", { label: name }, values.map((value, i) => element("option", { value: `${at} ${i + 1}` }, value)))));
}
