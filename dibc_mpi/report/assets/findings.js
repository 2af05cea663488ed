// The findings of a comparison: a table of tests, and the chosen one with a point for each sample.

const TESTS_A_PAGE = 12;
const finding = { listed: [], page: 0, chosen: 0, points: [] };

function testTitle({ cluster, feature }) {
  return `${data.comparison.features[feature]} · ${clusterTitle(ownLevel.clusters[cluster])}`;
}

function listTests() {
  const { tests } = data.comparison;
  finding.listed = range(tests.length).filter((at) => matches("find-test", testTitle(tests[at])));
  finding.chosen = finding.listed[0] ?? finding.chosen;
  showTests(0);
}

function testFigures({ effect, low, high, fdr }) {
  const step = Math.min(0.01, (high - low) / 5);
  return [toStep(effect, step), `${toStep(low, step)} to ${toStep(high, step)}`, fdr < 0.001 ? fdr.toExponential(1) : fdr.toPrecision(2)];
}

function testRow(at) {
  const { tests, features, levels, threshold } = data.comparison, test = tests[at];
  const cluster = ownLevel.clusters[test.cluster];
  const onclick = () => {
    finding.chosen = at;
    for (const button of byId("tests").querySelectorAll("button")) button.setAttribute("aria-pressed", +button.value === at);
    drawFinding();
  };
  return element("tr", { class: test.fdr < threshold ? "found" : "lacking", onclick },
    element("th", { scope: "row", title: clusterTitle(cluster) },
      element("button", { value: at, "aria-pressed": at === finding.chosen },
        dot(cluster), `${cluster.number} `, nameSpan(cluster, description(cluster)))),
    element("td", { class: "words" }, features[test.feature]),
    element("td", { class: "words" }, levels[test.level]),
    testFigures(test).map((text) => element("td", {}, text)));
}

function showTests(page) {
  const some = pageOf(finding.listed, (finding.page = page), TESTS_A_PAGE, ["stronger", "test-page", "weaker"], "test");
  byId("tests").tBodies[0].replaceChildren(...some.map(testRow));
  drawFinding();
}

function showFindingTitle() {
  byId("finding-title").textContent = testTitle(data.comparison.tests[finding.chosen]);
}

function drawFinding() {
  showFindingTitle();
  showHistograms(finding.chosen); // first, since the other plot has the room that this leaves
  finding.points = showFigure("finding", drawReplicates, [380, 340]).points;
}

function medianTitle(feature) {
  const scale = data.comparison.histograms?.markers[feature - 1].scale;
  return `median ${data.comparison.features[feature]}${scale ? `, ${scale}` : ""}`;
}

function drawReplicates(drawing) {
  const { tests, levels, samples: names, group, pair, by, amount } = data.comparison, test = tests[finding.chosen];
  const above = data.comparison.above[test.feature], whole = data.comparison.within ? "chosen clusters" : "sample";
  const isShare = test.feature === 0 || above !== null, cluster = ownLevel.clusters[test.cluster];
  const values = Array.from(data.comparison.values[finding.chosen], (value) => (isShare ? 100 * value : value));
  const there = range(names.length).filter((i) => !Number.isNaN(values[i]));
  const low = Math.min(isShare ? 0 : Infinity, ...there.map((i) => values[i])), high = Math.max(...there.map((i) => values[i]));
  const margin = 0.06 * (high - low) || 1, letters = Math.max(3, Math.floor(drawing.width / 8 / levels.length));
  const isCut = !amount && levels.some((level) => level.length > letters);
  const label = (at) => (isCut && drawing.isPaper ? `${at + 1}` : levels[at].length > letters ? `${levels[at].slice(0, letters - 1)}…` : levels[at]);
  const room = amount && 0.06 * (Math.max(...amount) - Math.min(...amount));
  const across = amount
    ? { limits: [Math.min(...amount) - room, Math.max(...amount) + room], title: by }
    : { limits: [-0.5, levels.length - 0.5], title: by, ticks: range(levels.length), label };
  const plot = new Plot(drawing, across,
    { limits: [low - margin, high + margin], title: above !== null ? `% of the cluster above ${above}` : isShare ? `% of the ${whole}` : medianTitle(test.feature) });
  // The golden ratio spreads the points evenly, and partners alike.
  const shift = (i) => 0.36 * ((((pair ? pair[i] : i) * 0.618) % 1) - 0.5);
  const points = there.map((i) => ({ i, value: values[i], at: [plot.x(amount ? amount[i] : group[i] + shift(i)), plot.y(values[i])] }));
  for (const partners of new Set(pair ?? [])) {
    plot.pen.line(points.filter(({ i }) => pair[i] === partners).map(({ at }) => at).sort((a, b) => a[0] - b[0]), RULE);
  }
  plot.pen.dots(points.map(({ at }) => at), cluster.colour, 4.5, { edge: INK });
  const legend = [
    { label: "a replicate", colour: cluster.colour, shape: "dot" },
    ...(pair ? [{ label: "partners", colour: RULE, shape: "line" }] : []),
    ...(isCut ? levels.map((level, at) => ({ label: `${at + 1}: ${level}` })) : []),
  ];
  const [effect, interval, fdr] = testFigures(test);
  return { points, legend, title: testTitle(test), note: `${levels[test.level]}: effect ${effect}, 95% interval ${interval}, FDR ${fdr}.` };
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
