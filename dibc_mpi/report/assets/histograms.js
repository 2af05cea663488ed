// For a finding on a state marker: its histogram in the cluster, with a line for each group of samples.

function drawHistograms(drawing, at) {
  const { tests, by, histograms } = data.comparison, { groups, markers, counts, isPooled } = histograms, test = tests[at];
  const place = histograms.ofTest[at], marker = markers[(test.feature - 1) % markers.length];
  const shares = groups.map((_, g) => {
    const own = counts[place * groups.length + g], total = sum(own);
    return Array.from(own, (count) => (100 * count) / (total || 1));
  });
  const [low, high] = marker.ends, width = (high - low) / shares[0].length;
  const plot = new Plot(drawing, { limits: marker.ends, title: [marker.title, marker.scale].filter(Boolean).join(", ") },
    rootAxis(Math.max(...shares.flat()), "% of cells"));
  const legend = groups.map((title, g) => {
    const colour = data.palette[g % data.palette.length], cells = histograms.measured[place][g];
    plot.curve(shares[g].flatMap((share, i) => [i, i + 1].map((edge) => [low + edge * width, Math.sqrt(share)])), colour, { width: 1.6 });
    const above = cells ? `${percent(histograms.above[place][g] / cells)} of ${counted(cells, "cell")} above` : "no cells";
    return { label: `${title}: ${above}`, colour, shape: "line" };
  });
  if (marker.threshold !== null) {
    plot.ruleAtX(marker.threshold);
    legend.push({ label: `threshold, ${marker.above} in the file's units`, colour: INK, shape: "dashes" });
  }
  const note = isPooled ? "The histograms are of all clusters together, since the result has none by cluster." : "A group's samples are pooled.";
  return { legend: [{ label: by }, ...legend], title: testTitle(test), note };
}

function showHistograms(at) {
  if (!byId("histograms")) return;
  const figure = byId("histograms").closest("figure");
  figure.hidden = data.comparison.histograms.ofTest[at] === null;
  if (figure.hidden) return;
  const { legend, note } = showFigure("histograms", (drawing) => drawHistograms(drawing, at), [420, 320]);
  showLegend(byId("histogram-legend"), legend);
  byId("histogram-note").textContent = note;
}
