// What tells how far to trust the result. All of it is of the result's own level.

function drawUncertainty() {
  if (data.drawn) drawRows(byId("doubt-map"), mapView(), BY_UNCERTAINTY);
  byId("doubt-scale").style.background = DOUBT.gradient;
  const counts = data.diagnostics.uncertainty, top = Math.log10(Math.max(...counts)), floor = -0.3;
  const plot = new Plot(byId("doubt-counts"), { limits: [0, 1], title: "uncertainty" }, {
    limits: [floor, top + 0.1], title: "rows", ticks: range(Math.floor(top) + 1),
    label: (power) => (10 ** power).toLocaleString("en"),
  });
  counts.forEach((count, i) => {
    const [from, to] = [i + 0.04, i + 0.96].map((edge) => edge / counts.length);
    if (count) plot.box(from, to, floor, Math.log10(count), "#6d7f94");
  });
}

function drawComparison(pair) {
  if (!data.drawn) return;
  // Thinned back to the clusters' true shares, and to as many rows as were drawn.
  const { weight } = data.rows, heaviest = weight.reduce((a, b) => Math.max(a, b));
  const each = Math.max(heaviest, sum(weight) / data.drawn.leaf.length);
  const observed = { ...pairView(pair), weight: null }, drawn = pairView(pair, data.drawn);
  const even = placedRows(observed).filter((row) => ((row * 0.618034) % 1) * each < weight[row]);
  drawRows(byId("observed"), observed, byCluster(observed, ownLevel), even);
  drawRows(byId("drawn"), drawn, byCluster(drawn, ownLevel), evenly(Math.min(even.length, drawn.leaf.length), drawn.leaf.length));
}

function evenly(count, total) {
  return range(count).map((i) => Math.floor((i * total) / count));
}

function drawChains() {
  const { sweeps, burnIn, traces, subsetTops } = data.diagnostics;
  const values = traces.flatMap((trace) => [...trace]).filter(Number.isFinite);
  const low = Math.min(...values), high = Math.max(...values), margin = 0.05 * (high - low) || 1;
  const limits = [low - margin, high + margin];
  const plot = new Plot(byId("traces"),
    { limits: [0, sweeps.at(-1)], title: "sweep (burn-in shaded)", whole: true }, { limits, title: "log likelihood" });
  plot.box(0, burnIn, ...limits, "#eef1f4");
  for (const trace of traces) plot.line(sweeps.map((sweep, i) => [plot.x(sweep), plot.y(trace[i])]), "#2f5f9ab0");
  drawStacks(byId("subsets"), subsetTops.map((tops) => Array.from(tops, (top) => top / 255)), { title: "subset" });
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
      element("th", { scope: "row" }, dot(cluster), `${cluster.number} ${cluster.name}`),
      data.intervals[key][cluster.number].map(cell))));
  byId(key).addEventListener("toggle", fill, { once: true });
}

function drawDiagnostics() {
  drawUncertainty();
  drawComparison(chosenPair());
  drawChains();
}
