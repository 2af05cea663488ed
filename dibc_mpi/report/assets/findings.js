// The findings of a comparison: a table of tests, and the chosen one with a point for each sample.

const TESTS_A_PAGE = 12;
const finding = { listed: [], page: 0, chosen: 0, points: [] };

function testTitle({ cluster, feature }) {
  return `${data.comparison.features[feature]} · ${clusterTitle(ownLevel.clusters[cluster])}`;
}

function listTests() {
  const wanted = byId("find-test").value.toLowerCase(), { tests } = data.comparison;
  finding.listed = range(tests.length).filter((at) => testTitle(tests[at]).toLowerCase().includes(wanted));
  finding.chosen = finding.listed[0] ?? finding.chosen;
  showTests(0);
}

function testRow(at) {
  const { tests, features, levels, threshold } = data.comparison, test = tests[at];
  const cluster = ownLevel.clusters[test.cluster], step = Math.min(0.01, (test.high - test.low) / 5);
  const onclick = () => {
    finding.chosen = at;
    for (const button of byId("tests").querySelectorAll("button")) button.setAttribute("aria-pressed", +button.value === at);
    drawFinding();
  };
  return element("tr", { class: test.fdr < threshold ? "found" : "lacking", onclick },
    element("th", { scope: "row", title: clusterTitle(cluster) },
      element("button", { value: at, "aria-pressed": at === finding.chosen },
        dot(cluster), `${cluster.number} ${cluster.name || description(cluster)}`)),
    element("td", { class: "words" }, features[test.feature]),
    element("td", { class: "words" }, levels[test.level]),
    element("td", {}, toStep(test.effect, step)),
    element("td", {}, `${toStep(test.low, step)} to ${toStep(test.high, step)}`),
    element("td", {}, test.fdr < 0.001 ? test.fdr.toExponential(1) : test.fdr.toPrecision(2)));
}

function showTests(page) {
  const first = (finding.page = page) * TESTS_A_PAGE, some = finding.listed.slice(first, first + TESTS_A_PAGE);
  byId("tests").tBodies[0].replaceChildren(...some.map(testRow));
  byId("test-page").textContent = some.length ? `${first + 1} to ${first + some.length} of ${finding.listed.length}` : "No test matches";
  byId("stronger").disabled = page === 0;
  byId("weaker").disabled = first + some.length >= finding.listed.length;
  drawFinding();
}

function drawFinding() {
  const { tests, features, levels, samples: names, group, pair, by, amount } = data.comparison, test = tests[finding.chosen];
  const above = data.comparison.above[test.feature], whole = data.comparison.within ? "chosen clusters" : "sample";
  const isShare = test.feature === 0 || above !== null, canvas = byId("finding");
  const values = Array.from(data.comparison.values[finding.chosen], (value) => (isShare ? 100 * value : value));
  const there = range(names.length).filter((i) => !Number.isNaN(values[i]));
  const low = Math.min(isShare ? 0 : Infinity, ...there.map((i) => values[i])), high = Math.max(...there.map((i) => values[i]));
  const margin = 0.06 * (high - low) || 1, letters = Math.max(3, Math.floor(canvas.clientWidth / 8 / levels.length));
  const label = (at) => (levels[at].length > letters ? `${levels[at].slice(0, letters - 1)}…` : levels[at]);
  const room = amount && 0.06 * (Math.max(...amount) - Math.min(...amount));
  const across = amount
    ? { limits: [Math.min(...amount) - room, Math.max(...amount) + room], title: by }
    : { limits: [-0.5, levels.length - 0.5], title: "", ticks: range(levels.length), label };
  const plot = new Plot(canvas, across,
    { limits: [low - margin, high + margin], title: above !== null ? `% of the cluster above ${above}` : isShare ? `% of the ${whole}` : `median ${features[test.feature]}` });
  // The golden ratio spreads the points evenly, and partners alike.
  const shift = (i) => 0.36 * ((((pair ? pair[i] : i) * 0.618) % 1) - 0.5);
  finding.points = there.map((i) => ({ i, value: values[i], at: [plot.x(amount ? amount[i] : group[i] + shift(i)), plot.y(values[i])] }));
  for (const partners of new Set(pair ?? [])) {
    plot.line(finding.points.filter(({ i }) => pair[i] === partners).map(({ at }) => at).sort((a, b) => a[0] - b[0]), RULE);
  }
  Object.assign(plot.pen, { fillStyle: ownLevel.clusters[test.cluster].colour, strokeStyle: INK });
  for (const { at } of finding.points) {
    plot.pen.beginPath();
    plot.pen.arc(...at, 4.5, 0, 2 * Math.PI);
    plot.pen.fill();
    plot.pen.stroke();
  }
  byId("finding-title").textContent = testTitle(test);
}

function sampleUnder({ offsetX, offsetY }) {
  const near = finding.points.filter(({ at }) => Math.hypot(at[0] - offsetX, at[1] - offsetY) < 7);
  return near.map(({ i, value }) => `${data.comparison.samples[i]}: ${value.toPrecision(3)}`).join("\n");
}

function startFindings() {
  byId("find-test").addEventListener("input", listTests);
  byId("stronger").addEventListener("click", () => showTests(finding.page - 1));
  byId("weaker").addEventListener("click", () => showTests(finding.page + 1));
  addTip(byId("finding"), sampleUnder);
  listTests();
}
