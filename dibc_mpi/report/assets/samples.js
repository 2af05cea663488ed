// Shares by sample: all of them as bars, and a page of them as a table.

const SAMPLES_A_PAGE = 16, MOST_NAMED_BARS = 12, MOST_BARS_ON_PAPER = 100;

const samples = (data.samples?.names ?? []).map((name, i) => {
  const counts = [...data.samples.counts[i]], rows = sum(counts);
  const about = data.samples.covariates.map(([, values]) => values[i]);
  return { name, about, counts, rows, shares: counts.map((count) => count / (rows || 1)) };
});
const study = { listed: samples, page: 0, plot: null };

function listSamples() {
  const order = byId("order").value;
  study.listed = samples.filter(({ name, about }) => matches("find", name, ...about));
  if (order === "name") study.listed.sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
  else if (order.startsWith("covariate ")) {
    const at = order.split(" ")[1];
    study.listed.sort((a, b) => a.about[at].localeCompare(b.about[at], "en", { numeric: true }));
  } else if (order !== "input") study.listed.sort((a, b) => b.shares[order] - a.shares[order]);
  turnTo(0);
}

function turnTo(page) {
  study.page = page;
  drawSampleBars();
  drawSampleTable();
}

function sortingCluster() {
  return ownLevel.clusters[byId("order").value];
}

function runningTotals(values) {
  let total = 0;
  return values.map((value) => (total += value));
}

// On a scale of its own, since a rare cluster is lost in a stack.
function drawOneCluster(drawing, cluster, axis) {
  const shares = study.listed.map((sample) => 100 * sample.shares[cluster.number]), half = halfBar(shares.length);
  const plot = new Plot(drawing, { limits: [-0.5, shares.length - 0.5], ...axis },
    { limits: [0, 1.05 * Math.max(0, ...shares) || 1], title: `% in cluster ${cluster.number}` });
  shares.forEach((share, i) => plot.box(i - half, i + half, 0, share, cluster.colour));
  return { plot, legend: [clusterEntry(cluster, "box")] };
}

function drawBars(drawing, axis) {
  const cluster = sortingCluster();
  return cluster ? drawOneCluster(drawing, cluster, axis) : drawStacks(drawing, study.listed.map(({ shares }) => runningTotals(shares)), axis);
}

function drawBarsOfTable(drawing) {
  const { listed, page } = study, letters = Math.floor(drawing.width / 7.5 / listed.length);
  const ticks = listed.length <= MOST_NAMED_BARS ? range(listed.length) : [];
  const drawn = drawBars(drawing, { title: "samples, in the order of the table", ticks, label: (i) => endOf(listed[i].name, letters) });
  if (listed.length <= SAMPLES_A_PAGE) return drawn;
  const { plot } = drawn, top = plot.top + 1, bottom = plot.bottom - 1;
  const [from, to] = [page, page + 1].map((each) => plot.x(Math.min(each * SAMPLES_A_PAGE, listed.length) - 0.5));
  plot.pen.line([[from, top], [to, top], [to, bottom], [from, bottom], [from, top]], INK, { width: 2 });
  return drawn;
}

// With no table to go by, each bar has its sample's name under it.
function drawBarsOnPaper(drawing) {
  const { listed } = study;
  if (listed.length > MOST_BARS_ON_PAPER) return drawBars(drawing, { title: counted(listed.length, "sample"), ticks: [] });
  drawing.width = Math.max(drawing.width, 70 + 13 * listed.length);
  const drawn = drawBars(drawing, { title: "", ticks: [] }), { plot } = drawn;
  listed.forEach(({ name }, i) => drawing.text(name, plot.x(i), plot.bottom + 6, { align: "end", turned: true }));
  const under = plot.bottom + 22 + Math.max(0, ...listed.map(({ name }) => drawing.measure(name)));
  drawing.text("sample", (plot.left + plot.right) / 2, under, AXIS_TITLE);
  drawing.height = under + 10;
  return drawn;
}

function drawSampleBars() {
  study.plot = showFigure("sample-bars", (drawing) => (drawing.isPaper ? drawBarsOnPaper : drawBarsOfTable)(drawing)).plot;
}

function drawSampleTable() {
  const some = pageOf(study.listed, study.page, SAMPLES_A_PAGE, ["earlier", "page", "later"], "sample");
  const largest = ownLevel.clusters.map(({ number }) => Math.max(...samples.map(({ shares }) => shares[number])));
  const clusters = [...new Set([sortingCluster() ?? ownLevel.clusters[0], ...ownLevel.clusters])];
  const header = element("tr", {},
    element("th", { scope: "col" }, "Sample"),
    data.samples.covariates.map(([name]) => element("th", { scope: "col", class: "words" }, name)),
    element("th", { scope: "col" }, "Rows"),
    clusters.map((cluster) =>
      element("th", { scope: "col", "data-tip": clusterTitle(cluster) }, dot(cluster), `${cluster.number}`)));
  const rows = some.map((sample) => element("tr", {},
    element("th", { scope: "row", title: sample.name }, sample.name),
    sample.about.map((value) => element("td", { class: "words" }, value)),
    element("td", {}, sample.rows.toLocaleString("en")),
    clusters.map(({ number: k }) => element("td", {
      style: heatStyle((0.55 * sample.shares[k]) / (largest[k] || 1)), "data-tip": shareTip(sample, k),
    }, percent(sample.shares[k])))));
  byId("sample-table").replaceChildren(element("thead", {}, header), element("tbody", {}, rows));
}

function shareTip(sample, k) {
  return `${sample.name}\n${clusterTitle(ownLevel.clusters[k])}\n${counted(sample.counts[k], "row")}, ${percent(sample.shares[k])}`;
}

function barUnder({ offsetX }) {
  const { left, right } = study.plot;
  return Math.floor(((offsetX - left) / (right - left)) * study.listed.length);
}

function startSamples() {
  byId("order").append(...data.samples.covariates.map(([name], at) => element("option", { value: `covariate ${at}` }, name)));
  byId("order").append(...ownLevel.clusters.map((each) => element("option", { value: each.number }, clusterTitle(each))));
  byId("order").addEventListener("change", listSamples);
  byId("find").addEventListener("input", listSamples);
  byId("earlier").addEventListener("click", () => turnTo(study.page - 1));
  byId("later").addEventListener("click", () => turnTo(study.page + 1));
  byId("sample-bars").addEventListener("click", (event) => {
    if (study.listed[barUnder(event)]) turnTo(Math.floor(barUnder(event) / SAMPLES_A_PAGE));
  });
  addTip(byId("sample-table"), (event) => event.target.closest("[data-tip]")?.dataset.tip);
  addTip(byId("sample-bars"), (event) => {
    const { top, bottom } = study.plot, sample = study.listed[barUnder(event)];
    if (sample && sortingCluster()) return shareTip(sample, sortingCluster().number);
    let height = (bottom - event.offsetY) / (bottom - top);
    const k = sample && height >= 0 ? sample.shares.findIndex((share) => (height -= share) < 0) : -1;
    return k < 0 ? null : shareTip(sample, k);
  });
  listSamples();
}
