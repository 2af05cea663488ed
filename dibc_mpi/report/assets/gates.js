// The conditions of input.keep: a histogram of the rows that reach each, with its limits.

const KEPT = "#6d7f94", REMOVED = "#d6463e";

function drawGate(canvas, { counts: [kept, removed], ends, limits, ticks }) {
  const labels = new Map(ticks ?? []), width = (ends[1] - ends[0]) / kept.length;
  const across = { limits: ends, title: "", ...(ticks && { ticks: [...labels.keys()], label: (at) => labels.get(at) }) };
  // On a root scale, or the few rows that a gate removes would not show.
  const most = Math.max(...kept.map((count, i) => count + removed[i]));
  const marks = ticksOf({ limits: [0, most], whole: true }, 3).map(([count]) => Math.sqrt(count));
  const plot = new Plot(canvas, across,
    { limits: [0, 1.05 * Math.sqrt(most)], title: "rows, on a root scale", ticks: marks, label: (root) => `${Math.round(root ** 2)}` });
  kept.forEach((count, i) => {
    const [from, to] = [i, i + 1.05].map((edge) => ends[0] + edge * width);
    plot.box(from, to, 0, Math.sqrt(count + removed[i]), REMOVED);
    plot.box(from, to, 0, Math.sqrt(count), KEPT);
  });
  for (const limit of limits) plot.line([[plot.x(limit), plot.top], [plot.x(limit), plot.bottom]], INK, [3, 4]);
}

function drawGates() {
  data.gates.forEach(({ picture }, at) => picture && drawGate(byId(`gate-${at}`), picture));
}
