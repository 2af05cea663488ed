// Shares by sample: all of them as bars, and a page of them as a table.

const SAMPLES_A_PAGE = 16, MOST_NAMED_BARS = 12;

const samples = (data.samples?.names ?? []).map((name, i) => {
  const counts = [...data.samples.counts[i]], rows = sum(counts);
  const about = data.samples.covariates.map(([, values]) => values[i]);
  return { name, about, counts, rows, shares: counts.map((count) => count / (rows || 1)) };
});
const study = { listed: samples, page: 0, plot: null };

function listSamples() {
  const wanted = byId("find").value.toLowerCase(), order = byId("order").value;
  study.listed = samples.filter(({ name, about }) => [name, ...about].some((text) => text.toLowerCase().includes(wanted)));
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
function drawOneCluster(canvas, { number, colour }, axis) {
  const shares = study.listed.map((sample) => 100 * sample.shares[number]), half = halfBar(shares.length);
  const plot = new Plot(canvas, { limits: [-0.5, shares.length - 0.5], ...axis },
    { limits: [0, 1.05 * Math.max(0, ...shares) || 1], title: `% in cluster ${number}` });
  shares.forEach((share, i) => plot.box(i - half, i + half, 0, share, colour));
  return plot;
}

function drawSampleBars() {
  const { listed, page } = study, canvas = byId("sample-bars");
  const letters = Math.floor(canvas.clientWidth / 7.5 / listed.length);
  const label = (i) => (listed[i].name.length > letters ? `…${listed[i].name.slice(1 - letters)}` : listed[i].name);
  const ticks = listed.length <= MOST_NAMED_BARS ? range(listed.length) : [];
  const axis = { title: "samples, in the order of the table", ticks, label }, cluster = sortingCluster();
  const plot = (study.plot = cluster
    ? drawOneCluster(canvas, cluster, axis) : drawStacks(canvas, listed.map(({ shares }) => runningTotals(shares)), axis));
  if (listed.length <= SAMPLES_A_PAGE) return;
  const [from, to] = [page, page + 1].map((each) => plot.x(Math.min(each * SAMPLES_A_PAGE, listed.length) - 0.5));
  Object.assign(plot.pen, { strokeStyle: INK, lineWidth: 2 });
  plot.pen.strokeRect(from, plot.top + 1, to - from, plot.bottom - plot.top - 2);
}

function drawSampleTable() {
  const { listed, page } = study, first = page * SAMPLES_A_PAGE, some = listed.slice(first, first + SAMPLES_A_PAGE);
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
  byId("page").textContent = some.length ? `${first + 1} to ${first + some.length} of ${listed.length}` : "No sample matches";
  byId("earlier").disabled = page === 0;
  byId("later").disabled = first + some.length >= listed.length;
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
