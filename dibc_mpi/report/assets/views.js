// What a plot of rows shows. A view is { x, y, leaf, weight, bare }, whose axes also have `values`.

function axisTitle(column) {
  return [column.unit ? `${fullTitle(column)} (${column.unit})` : fullTitle(column), column.scale].filter(Boolean).join(", ");
}

function columnAxis(j, table, isReversed) {
  const { limits } = allColumns[j];
  return { column: j, values: table.values[j], limits: isReversed ? [...limits].reverse() : limits, title: axisTitle(allColumns[j]) };
}

// As astronomers draw them: east is to the left, and bright is at the top.
function pairView([across, upright], table = data.rows) {
  const y = upright === undefined ? null : columnAxis(upright, table, data.magnitudes.includes(upright));
  return { x: columnAxis(across, table, across === data.sky?.[0]), y, leaf: table.leaf, weight: table.weight };
}

const FITTED_PAIR = columns.length > 2 ? data.pair : range(columns.length);

function mapView(kind = data.maps?.islands ? "islands" : "projection") {
  if (kind === "sky") return pairView(data.sky);
  if (!data.maps) return pairView(FITTED_PAIR);
  const { limits, places } = data.maps[kind];
  const [x, y] = limits.map((ends, i) => ({ limits: ends, values: fromSteps(places[i], ends), title: `discriminant ${i + 1}` }));
  return { x, y, leaf: data.rows.leaf, bare: kind === "islands" };
}

// The length of a unit of x in those of y, where both are angles or both are motions. Otherwise 0.
function aspectOf({ x, y, bare }) {
  const isPair = (pair) => pair?.includes(x.column) && pair.includes(y.column) && x.column !== y.column;
  if (bare || (isPair(data.motions) && allColumns[x.column].unit === allColumns[y.column].unit)) return 1;
  if (!isPair(data.sky)) return 0;
  const latitude = x.column === data.sky[1] ? x : y, [perLongitude, perLatitude] = data.degrees;
  const middle = ((sum(latitude.limits) / 2) * perLatitude * Math.PI) / 180;
  const aspect = (Math.max(Math.cos(middle), 1e-4) * perLongitude) / perLatitude;
  return latitude === y ? aspect : 1 / aspect;
}

function zoomedTo(view, rows) {
  const closer = (axis) => {
    const [low, high] = [0.05, 0.95].map((share) => quantileOf(axis.values, rows, share));
    const least = Math.min(...axis.limits), most = Math.max(...axis.limits), reach = Math.max(high - low, (most - least) / 500);
    const limits = [Math.max(low - reach, least), Math.min(high + reach, most)];
    return { ...axis, limits: axis.limits[0] === least ? limits : limits.reverse() };
  };
  return rows.length ? { ...view, x: closer(view.x), y: closer(view.y) } : view;
}

// A painting is { layer(row), colours, legend(rows) }. Later layers lie on top, and layer -1 is faded.
function byCluster(view, level) {
  const layer = (row) => level.ofLeaf[view.leaf[row]];
  const legend = (rows) => layersOf(rows, layer).map((number) => clusterEntry(level.clusters[number]));
  return { layer, colours: level.clusters.map((each) => each.colour), legend };
}

function layersOf(rows, layer) {
  return [...new Set(rows.map(layer))].sort((a, b) => a - b);
}

function fadedEntries(rows, layer, label) {
  return rows.some((row) => layer(row) < 0) ? [{ label, colour: FADED, shape: "dot" }] : [];
}

function byColumn(j) {
  const values = data.rows.values[j], ends = allColumns[j].shades.map((value) => columnValue(j, value));
  const layer = (row) => (Number.isNaN(values[row]) ? -1 : POINT_HEAT.step(shadeOf(j, values[row])));
  const legend = (rows) => [{ label: axisTitle(allColumns[j]), scale: POINT_HEAT, ends }, ...fadedEntries(rows, layer, "no value")];
  return { layer, colours: POINT_HEAT.shades, legend };
}

function byGrouping({ name, values, codes }) {
  const layer = (row) => codes[row] - 1, entry = (at) => ({ label: values[at], colour: data.palette[at], shape: "dot" });
  const legend = (rows) =>
    [{ label: name }, ...layersOf(rows, layer).filter((at) => at >= 0).map(entry), ...fadedEntries(rows, layer, "no value")];
  return { layer, colours: data.palette.slice(0, values.length), legend, isShuffled: true };
}

const MOST_DOUBT = 0.5;
const BY_UNCERTAINTY = {
  layer: (row) => DOUBT.step(data.rows.uncertainty[row] / 255 / MOST_DOUBT),
  colours: DOUBT.shades,
  legend: () => [{ label: "uncertainty", scale: DOUBT, ends: ["0", `${MOST_DOUBT}+`] }],
};

function onlySelected(painting, view, level, selected) {
  if (!selected) return painting;
  const isOwn = (row) => level.ofLeaf[view.leaf[row]] === selected.number;
  const layer = (row) => (isOwn(row) ? painting.layer(row) : -1);
  const legend = (rows) => [...painting.legend(rows.filter(isOwn)), ...fadedEntries(rows.filter((row) => !isOwn(row)), layer, "other clusters")];
  return { ...painting, layer, legend };
}
