// Rows as points. A view is { x, y, leaf, bare }, whose axes also have `values`.

const MOST_NUMBERS = 60; // on a plot, for the largest clusters; more would hide the rows
const NUMBER_PLACES = [[0.5, 0.5], [0.2, 0.2], [0.8, 0.2], [0.2, 0.8], [0.8, 0.8]]; // in order of choice
function columnAxis(j, table = data.rows) {
  return { values: table.values[j], limits: columns[j].limits, title: fullTitle(columns[j]) };
}

function pairView([across, upright], table = data.rows) {
  const y = columns.length > 1 ? columnAxis(upright, table) : null;
  return { x: columnAxis(across, table), y, leaf: table.leaf, weight: table.weight };
}

function mapView(kind = data.maps?.islands ? "islands" : "projection") {
  if (!data.maps) return pairView([0, 1]);
  if (kind === "sky") {
    const view = pairView(data.sky);
    return { ...view, x: { ...view.x, limits: [...view.x.limits].reverse() } }; // east is to the left
  }
  const { limits, places } = data.maps[kind];
  const [x, y] = limits.map((ends, i) => ({ limits: ends, values: fromSteps(places[i], ends), title: `discriminant ${i + 1}` }));
  return { x, y, leaf: data.rows.leaf, bare: kind === "islands" };
}

// The rows that have both of a view's columns.
function placedRows({ x, y, leaf }) {
  return range(leaf.length).filter((row) => !Number.isNaN(x.values[row] + (y?.values[row] ?? 0)));
}

// A painting is { layer(row), colours }. Later layers lie on top, and layer -1 is faded.
function byCluster(view, level) {
  return { layer: (row) => level.ofLeaf[view.leaf[row]], colours: level.clusters.map((each) => each.colour) };
}

function onlySelected(layer, view, level, selected) {
  return selected ? (row) => (level.ofLeaf[view.leaf[row]] === selected.number ? layer(row) : -1) : layer;
}

function byColumn(j) {
  const values = data.rows.values[j];
  const layer = (row) => (Number.isNaN(values[row]) ? -1 : POINT_HEAT.step(shadeOf(j, values[row])));
  return { layer, colours: POINT_HEAT.shades };
}

const MOST_DOUBT = 0.5;
const BY_UNCERTAINTY = {
  layer: (row) => DOUBT.step(data.rows.uncertainty[row] / 255 / MOST_DOUBT),
  colours: DOUBT.shades,
};

function drawRows(canvas, view, { layer, colours }, rows = placedRows(view)) {
  const layers = [FADED, ...colours].map((colour) => ({ colour, rows: [] }));
  for (const row of rows) layers[layer(row) + 1].rows.push(row);
  if (!view.y) return drawHistogram(canvas, view, layers);
  const plot = new Plot(canvas, view.x, view.y, view.bare), { pen } = plot;
  const area = (plot.right - plot.left) * (plot.bottom - plot.top);
  const radius = Math.min(Math.max(0.22 * Math.sqrt(area / rows.length), 0.8), 2.2);
  pen.globalAlpha = 0.8;
  for (const each of layers) {
    pen.fillStyle = each.colour;
    for (const row of each.rows) {
      pen.beginPath();
      pen.arc(plot.x(view.x.values[row]), plot.y(view.y.values[row]), radius, 0, 2 * Math.PI);
      pen.fill();
    }
  }
  pen.globalAlpha = 1;
  return plot;
}

// For a single column: the layers, stacked.
function drawHistogram(canvas, { x, weight }, layers) {
  const bins = 80, [low, high] = x.limits, width = (high - low) / bins;
  const counts = layers.map(({ rows }) => {
    const count = new Float64Array(bins);
    for (const row of rows) count[Math.min(Math.floor((x.values[row] - low) / width), bins - 1)] += weight?.[row] ?? 1;
    return count;
  });
  const totals = range(bins).map((bin) => sum(counts.map((count) => count[bin]))), unit = sum(totals) * width;
  const plot = new Plot(canvas, x, { limits: [0, (1.05 * Math.max(...totals)) / unit || 1], title: "density" });
  for (const bin of range(bins)) {
    let base = 0;
    layers.forEach(({ colour }, i) => {
      plot.box(low + bin * width, low + (bin + 1) * width, base, (base += counts[i][bin] / unit), colour);
    });
  }
  return plot;
}

function rowsOf(view, level) {
  const rows = level.clusters.map(() => []);
  for (const row of placedRows(view)) rows[level.ofLeaf[view.leaf[row]]].push(row);
  return rows;
}

function quantileOf(values, rows, share) {
  return Float64Array.from(rows, (row) => values[row]).sort()[Math.floor(share * (rows.length - 1))];
}

function pixelOf(plot, view, row) {
  return [plot.x(view.x.values[row]), view.y ? plot.y(view.y.values[row]) : plot.bottom - 12];
}

function nearestRow(plot, view, rows, [x, y]) {
  let best = { distance: Infinity };
  for (const row of rows) {
    const [rowX, rowY] = pixelOf(plot, view, row), distance = Math.hypot(rowX - x, view.y ? rowY - y : 0);
    if (distance < best.distance) best = { row, distance };
  }
  return best;
}

// Each number goes on its cluster's most central row. Small clusters choose first, since a large one
// that is centred on them, such as a field of stars, has other rows to be marked on.
function drawNumbers(plot, view, level, selected) {
  const { pen } = plot, taken = [];
  Object.assign(pen, {
    font: `700 11px ${plot.family}`, textAlign: "center", textBaseline: "middle",
    fillStyle: INK, strokeStyle: "#fff", lineWidth: 3, lineJoin: "round",
  });
  const isFree = ([x, y]) => !taken.some(([a, b]) => Math.abs(a - x) < 16 && Math.abs(b - y) < 11);
  for (const [number, rows] of [...rowsOf(view, level).entries()].reverse()) {
    if (!rows.length || (selected ? selected.number !== number : number >= MOST_NUMBERS)) continue;
    const place = NUMBER_PLACES.map((shares) => placeOfNumber(plot, view, rows, shares)).find(isFree);
    if (!place) continue;
    taken.push(place);
    pen.strokeText(number, ...place);
    pen.fillText(number, ...place);
  }
}

// On the row that is nearest to those quantiles of x and y.
function placeOfNumber(plot, view, rows, shares) {
  const aim = ["x", "y"].map((axis, at) => view[axis] && plot[axis](quantileOf(view[axis].values, rows, shares[at])));
  const [x, y] = pixelOf(plot, view, nearestRow(plot, view, rows, aim).row);
  const top = view.y ? plot.y(quantileOf(view.y.values, rows, 0.9)) : -Infinity;
  return [x, y - top < 8 ? Math.max(top - 9, 6) : y]; // above a cluster that it would hide
}

function zoomedTo(view, rows) {
  const closer = (axis) => {
    const [low, high] = [0.05, 0.95].map((share) => quantileOf(axis.values, rows, share));
    const [least, most] = axis.limits, reach = Math.max(high - low, (most - least) / 500);
    return { ...axis, limits: [Math.max(low - reach, least), Math.min(high + reach, most)] };
  };
  return rows.length ? { ...view, x: closer(view.x), y: closer(view.y) } : view;
}
