// The conditions of input.keep: histograms of the rows that reach each, with its limits. A sample of -1 is all.

const GATE_PAPER = [420, 300], MOST_NAMED_STRIPS = 40, STRIP = 13;
const GATE_LEGEND = [{ label: "kept", colour: KEPT, shape: "box" }, { label: "removed", colour: REMOVED, shape: "box" }];
const strips = {}; // by a canvas's id: its plot, to find the sample under the pointer

function gatedSample() {
  return +(byId("gated")?.value ?? -1);
}

// Bins are even in asinh(value / cofactor), or in the value if that is 0.
function gateAxis({ ends, cofactor, ticks, title }) {
  const labels = new Map(ticks ?? []);
  return {
    limits: ends, title, ...(ticks && { ticks: [...labels.keys()], label: (at) => labels.get(at) }),
    scaled: (value) => (cofactor ? Math.asinh(value / cofactor) : value),
    raw: (place) => (cofactor ? cofactor * Math.sinh(place) : place),
    edge: (i, bins) => ends[0] + (i * (ends[1] - ends[0])) / bins,
  };
}

// The rows kept and removed by bin, and the places of the limits.
function gateCounts({ axis, counts, limits, sampleCounts, sampleLimits }, sample) {
  if (sample < 0) return { kept: counts[0], removed: counts[1], limits };
  const both = [...sampleCounts[sample]], own = sampleLimits && [...sampleLimits[sample]].filter(Number.isFinite).map(gateAxis(axis).scaled);
  return { kept: both.slice(0, both.length / 2), removed: both.slice(both.length / 2), limits: own ?? limits };
}

function gateTitle(gate, sample) {
  return `${gate.condition} · ${data.gatedSamples[sample] ?? "all rows"}`;
}

function limitEntries(gate, sample, count) {
  const label = sample < 0 && gate.typical && data.samples?.total > 1 ? "the middle sample's limit" : "limit";
  return count ? [{ label, colour: INK, shape: "dashes" }] : [];
}

function drawGate(drawing, gate, sample) {
  const { kept, removed, limits } = gateCounts(gate.picture, sample), axis = gateAxis(gate.picture.axis);
  const plot = new Plot(drawing, axis, rootAxis(Math.max(...kept.map((count, i) => count + removed[i])), "rows", true));
  kept.forEach((count, i) => {
    const [from, to] = [i, i + 1.05].map((edge) => axis.edge(edge, kept.length));
    plot.box(from, to, Math.sqrt(count), Math.sqrt(count + removed[i]), REMOVED);
    plot.box(from, to, 0, Math.sqrt(count), KEPT);
  });
  for (const limit of limits) plot.ruleAtX(limit);
  return { title: gateTitle(gate, sample), legend: [...GATE_LEGEND, ...limitEntries(gate, sample, limits.length)] };
}

// Every sample's histogram as a strip, so that one which differs is seen at a glance.
function drawStrips(drawing, gate, chosen) {
  const names = data.gatedSamples, axis = gateAxis(gate.picture.axis), label = (s) => (drawing.isPaper ? names[s] : endOf(names[s], 16));
  const isNamed = names.length <= MOST_NAMED_STRIPS;
  if (drawing.isPaper && isNamed) drawing.width += Math.max(...names.map((name) => drawing.measure(name)));
  const plot = new Plot(drawing, axis,
    { limits: [names.length - 0.5, -0.5], title: isNamed ? "" : "samples", ticks: isNamed ? range(names.length) : [], label });
  const half = halfBar(names.length);
  let hasLimits = false;
  names.forEach((_, s) => {
    const { kept, removed, limits } = gateCounts(gate.picture, s), most = Math.max(...kept.map((count, i) => count + removed[i]));
    kept.forEach((count, i) => {
      const [from, to] = [i, i + 1.1].map((edge) => axis.edge(edge, kept.length)), all = count + removed[i];
      if (all) plot.box(from, to, s - half, s + half, (removed[i] > count ? REMOVED_SHADES : KEPT_SHADES).at(Math.sqrt(all / most)));
    });
    for (const limit of limits) plot.curve([[limit, s - 0.5], [limit, s + 0.5]], INK, { width: 1.5 });
    hasLimits ||= limits.length > 0;
  });
  const [from, to] = axis.limits, corners = [[from, -0.5], [to, -0.5], [to, 0.5], [from, 0.5], [from, -0.5]];
  if (chosen >= 0 && !drawing.isPaper) plot.curve(corners.map(([x, y]) => [x, chosen + y]), data.palette[0], { width: 2 });
  const legend = [...shadeEntries(["few", "the sample's most"]), ...(hasLimits ? [{ label: "its own limit", colour: INK, shape: "line" }] : [])];
  return { plot, legend, title: `${gate.condition} · each sample` };
}

function gateCaption({ picture }, sample) {
  const { kept, removed } = gateCounts(picture, sample), rows = sum(kept) + sum(removed);
  const [low, high] = [...(picture.sampleLimits?.[sample] ?? [NaN, NaN])].map((limit) => Number.isFinite(limit) && `${limit}`);
  const keeps = low || high ? `, and keeps ${[low, picture.axis.title, high].filter(Boolean).join(" < ")}` : "";
  return `In ${data.gatedSamples[sample]} it removes ${sum(removed).toLocaleString("en")} of ${counted(rows, "row")}${keeps}.`;
}

function drawGates() {
  const sample = gatedSample(), stripsHeight = Math.min(Math.max(50 + STRIP * data.gatedSamples.length, 220), 50 + STRIP * MOST_NAMED_STRIPS);
  data.gates.forEach((gate, at) => {
    if (!gate.picture) return;
    showFigure(`gate-${at}`, (drawing) => drawGate(drawing, gate, sample), GATE_PAPER);
    if (gate.plane) showFigure(`plane-${at}`, (drawing) => drawPlane(drawing, gate, sample), [400, 380]);
    if (!data.gatedSamples.length) return;
    const id = `strips-${at}`;
    byId(id).style.height = `${stripsHeight}px`;
    strips[id] = showFigure(id, (drawing) => drawStrips(drawing, gate, sample), [GATE_PAPER[0], stripsHeight]).plot;
    byId(`gate-sample-${at}`).textContent = sample < 0 ? "" : gateCaption(gate, sample);
  });
  if (!byId("gated")) return;
  byId("gated-back").disabled = sample < 0;
  byId("gated-forward").disabled = sample === data.gatedSamples.length - 1;
}

function stripUnder({ target, offsetY }) {
  const { top, bottom } = strips[target.id], count = data.gatedSamples.length;
  const sample = Math.floor(((offsetY - top) / (bottom - top)) * count);
  return sample >= 0 && sample < count ? sample : -1;
}

function startGates() {
  const show = (sample) => {
    byId("gated").value = sample;
    drawGates();
  };
  byId("gated").append(...data.gatedSamples.map((name, s) => element("option", { value: s }, name)));
  byId("gated").addEventListener("change", drawGates);
  byId("gated-back").addEventListener("click", () => show(gatedSample() - 1));
  byId("gated-forward").addEventListener("click", () => show(gatedSample() + 1));
  for (const canvas of document.querySelectorAll("canvas[id^=strips-]")) {
    canvas.addEventListener("click", (event) => show(stripUnder(event)));
    addTip(canvas, (event) => data.gatedSamples[stripUnder(event)]);
  }
}
