// What tells how far to trust the result. All of it is of the result's own level.

function drawDoubtMap(drawing) {
  return { ...drawRows(drawing, mapView(data.sky ? "sky" : undefined), BY_UNCERTAINTY), note: rateWords(false) };
}

function drawDoubtCounts(drawing) {
  const counts = data.diagnostics.uncertainty, top = Math.log10(Math.max(...counts)), floor = -0.3;
  const plot = new Plot(drawing, { limits: [0, 1], title: "uncertainty" }, {
    limits: [floor, top + 0.1], title: "rows", ticks: range(Math.floor(top) + 1),
    label: (power) => (10 ** power).toLocaleString("en"),
  });
  counts.forEach((count, i) => {
    const [from, to] = [i + 0.04, i + 0.96].map((edge) => edge / counts.length);
    if (count) plot.box(from, to, floor, Math.log10(count), KEPT);
  });
  return { legend: [{ label: "all clustered rows", colour: KEPT, shape: "box" }] };
}

function drawComparison(chosen) {
  if (!data.drawn) return;
  const pair = columns.length > 2 && chosen.every((j) => j < columns.length) ? chosen : FITTED_PAIR;
  // Thinned back to the clusters' true shares, and to as many rows as were drawn.
  const each = Math.max(heaviest, sum(data.rows.weight) / data.drawn.leaf.length);
  const observed = { ...pairView(pair), weight: null }, drawn = pairView(pair, data.drawn);
  const even = atOneRate(placedRows(observed), each), asMany = evenly(Math.min(even.length, drawn.leaf.length), drawn.leaf.length);
  showFigure("observed", (drawing) =>
    ({ ...drawRows(drawing, observed, byCluster(observed, ownLevel), even), title: "Data", note: rateWords(true, [each, each]) }));
  showFigure("drawn", (drawing) => ({ ...drawRows(drawing, drawn, byCluster(drawn, ownLevel), asMany), title: "Drawn from the fit" }));
}

function evenly(count, total) {
  return range(count).map((i) => Math.floor((i * total) / count));
}

const TRACE = "#2f5f9a", BURN_IN = "#eef1f4";

function drawTraces(drawing) {
  const { sweeps, burnIn, traces } = data.diagnostics;
  const values = traces.flatMap((trace) => [...trace]).filter(Number.isFinite);
  const low = Math.min(...values), high = Math.max(...values), margin = 0.05 * (high - low) || 1;
  const limits = [low - margin, high + margin];
  const plot = new Plot(drawing,
    { limits: [0, sweeps.at(-1)], title: "sweep (burn-in shaded)", whole: true }, { limits, title: "log likelihood per row (nats)" });
  plot.box(0, burnIn, ...limits, BURN_IN);
  for (const trace of traces) plot.curve(sweeps.map((sweep, i) => [sweep, trace[i]]), TRACE, { opacity: 0.7 });
  return { legend: [{ label: data.starGroups ? "a patch of sky" : "a chain", colour: TRACE, shape: "line" }, { label: "burn-in", colour: BURN_IN, shape: "box" }] };
}

function drawSubsets(drawing) {
  return drawStacks(drawing, data.diagnostics.subsetTops.map((tops) => Array.from(tops, (top) => top / 255)), { title: "subset" });
}

// Up to 10,000 cells, so they are made when first asked for.
function startIntervals(key) {
  const cell = (text) => {
    const [mean, low, high] = text.split(" ");
    return element("td", {}, mean, element("small", {}, `${low} to ${high}`));
  };
  const fill = () => byId(key).querySelector("table").append(
    element("tr", {}, element("th", { scope: "col" }, "Cluster"),
      columns.map((column) => element("th", { scope: "col", title: fullTitle(column) }, column.title))),
    ...ownLevel.clusters.map((cluster) => element("tr", {},
      element("th", { scope: "row" }, dot(cluster), `${cluster.number} `, nameSpan(cluster)),
      data.intervals[key][cluster.number].map(cell))));
  byId(key).addEventListener("toggle", fill, { once: true });
}

function drawDiagnostics() {
  if (data.drawn) showFigure("doubt-map", drawDoubtMap);
  byId("doubt-scale").style.background = DOUBT.gradient;
  showFigure("doubt-counts", drawDoubtCounts);
  drawComparison(chosenPair());
  showFigure("traces", drawTraces);
  if (byId("subsets")) showFigure("subsets", drawSubsets);
}
