// The two channels on which scatter or doublets are gated: the density of the rows that reach the gate, and its edges.

const KEPT_SHADES = scaleThrough([205, 213, 223], [109, 127, 148], [22, 32, 48]);
const REMOVED_SHADES = scaleThrough([245, 178, 173], [214, 70, 62], [120, 16, 16]);
const EDGE_POINTS = 100; // a ratio's limit is a curve, unless both axes are linear

function shadeEntries(ends) {
  return [{ label: "rows kept", scale: KEPT_SHADES, ends }, { label: "rows removed", scale: REMOVED_SHADES, ends }];
}

function drawPlane(drawing, gate, sample) {
  const { axes, isRatio, shades, fullest } = gate.plane, [x, y] = axes.map(gateAxis), plot = new Plot(drawing, x, y);
  const own = shades[sample + 1], title = gateTitle(gate, sample);
  if (!own) {
    plot.pen.text("This sample's does not fit on the page.", (plot.left + plot.right) / 2, (plot.top + plot.bottom) / 2, { align: "middle" });
    return { title };
  }
  const [low, high] = sample < 0 ? gate.plane.limits : gate.picture.sampleLimits[sample], bins = Math.sqrt(own.length);
  own.forEach((shade, at) => {
    if (!shade) return;
    const i = Math.floor(at / bins), j = at % bins;
    const value = x.raw(x.edge(i + 0.5, bins)) / (isRatio ? y.raw(y.edge(j + 0.5, bins)) : 1);
    const scale = low < value && value < high ? KEPT_SHADES : REMOVED_SHADES;
    plot.box(x.edge(i, bins), x.edge(i + 1.04, bins), y.edge(j, bins), y.edge(j + 1.04, bins), scale.at(shade / 255));
  });
  const limits = [low, high].filter(Number.isFinite), heights = range(EDGE_POINTS + 1).map((i) => y.edge(i, EDGE_POINTS));
  for (const limit of limits) {
    if (isRatio) plot.curve(heights.map((height) => [x.scaled(limit * y.raw(height)), height]), INK, DASHED);
    else plot.ruleAtX(x.scaled(limit));
  }
  const legend = [...shadeEntries(["1", fullest[sample + 1].toLocaleString("en")]), ...limitEntries(gate, sample, limits.length)];
  return { title, legend, note: "Shades go by the logarithm of the rows in a bin, and colours by where its middle lies." };
}
