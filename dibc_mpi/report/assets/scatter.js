// Rows as points, in a view and a painting of views.js.

const MOST_NUMBERS = 60; // on a plot, for the largest clusters; more would hide the rows
const NUMBER_PLACES = [[0.5, 0.5], [0.2, 0.2], [0.8, 0.2], [0.2, 0.8], [0.8, 0.8]]; // in order of choice
const TURNS = 16; // that groups of samples take, so that none lies on top of the others

function drawRows(drawing, view, { layer, colours, legend, isShuffled }, rows = placedRows(view)) {
  const layers = [FADED, ...colours].map((colour) => ({ colour, rows: [] }));
  for (const row of rows) layers[layer(row) + 1].rows.push(row);
  if (!view.y) return { plot: drawHistogram(drawing, view, layers), legend: legend(rows) };
  const plot = new Plot(drawing, view.x, view.y, { aspect: aspectOf(view), bare: view.bare });
  const area = (plot.right - plot.left) * (plot.bottom - plot.top), turns = isShuffled ? TURNS : 1;
  const radius = Math.min(Math.max(0.22 * Math.sqrt(area / rows.length), data.starGroups ? 1.2 : 0.8), 2.2);
  const inFront = layers[0].rows.length ? Math.max(radius, 1.5) : radius;
  const draw = (some, colour) =>
    plot.pen.dots(some.map((row) => pixelOf(plot, view, row)), colour, colour === FADED ? radius : inFront, { opacity: 0.8 });
  draw(layers[0].rows, FADED);
  for (const turn of range(turns)) {
    for (const each of layers.slice(1)) draw(each.rows.filter((row) => row % turns === turn), each.colour);
  }
  return { plot, legend: legend(rows) };
}

// For a single column: the layers, stacked.
function drawHistogram(drawing, { x, weight }, layers) {
  const bins = 80, low = Math.min(...x.limits), width = (Math.max(...x.limits) - low) / bins;
  const counts = layers.map(({ rows }) => {
    const count = new Float64Array(bins);
    for (const row of rows) count[Math.min(Math.floor((x.values[row] - low) / width), bins - 1)] += weight?.[row] ?? 1;
    return count;
  });
  const totals = range(bins).map((bin) => sum(counts.map((count) => count[bin]))), unit = sum(totals) * width;
  const plot = new Plot(drawing, x, { limits: [0, (1.05 * Math.max(...totals)) / unit || 1], title: "density" });
  for (const bin of range(bins)) {
    let base = 0;
    layers.forEach(({ colour }, i) => {
      plot.box(low + bin * width, low + (bin + 1) * width, base, (base += counts[i][bin] / unit), colour);
    });
  }
  return plot;
}

function byNumber(rows, view, level) {
  const found = level.clusters.map(() => []);
  for (const row of rows) found[level.ofLeaf[view.leaf[row]]].push(row);
  return found;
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
function drawNumbers(plot, view, shownRows, level, selected) {
  const taken = [];
  const isFree = ([x, y]) => !taken.some(([a, b]) => Math.abs(a - x) < 16 && Math.abs(b - y) < 11);
  for (const [number, rows] of [...byNumber(shownRows, view, level).entries()].reverse()) {
    if (!rows.length || (selected ? selected.number !== number : number >= MOST_NUMBERS)) continue;
    const place = NUMBER_PLACES.map((shares) => placeOfNumber(plot, view, rows, shares)).find(isFree);
    if (!place) continue;
    taken.push(place);
    plot.pen.text(number, ...place, { weight: 700, align: "middle", halo: true });
  }
}

// On the row that is nearest to those quantiles of x and y.
function placeOfNumber(plot, view, rows, shares) {
  const aim = ["x", "y"].map((axis, at) => view[axis] && plot[axis](quantileOf(view[axis].values, rows, shares[at])));
  const [x, y] = pixelOf(plot, view, nearestRow(plot, view, rows, aim).row);
  const top = view.y ? plot.y(quantileOf(view.y.values, rows, 0.9)) : -Infinity;
  return [x, Math.abs(y - top) < 8 ? Math.max(Math.min(top, y) - 9, plot.top + 6) : y]; // above a cluster that it would hide
}
