// Legends. An entry is { label, colour, shape }, or { label, scale, ends } for shades.

const LEGEND_WIDTH = 220, LEGEND_LINE = 14, SWATCH = 22, MOST_ENTRIES = 120;

function clusterEntry(cluster, shape = "dot") {
  return { label: [`${cluster.number}`, cluster.name || description(cluster)].filter(Boolean).join(" · "), colour: cluster.colour, shape };
}

const SWATCHES = {
  dot: (drawing, x, y, colour) => drawing.dots([[x + 8, y]], colour, 4),
  box: (drawing, x, y, colour) => drawing.rect(x + 3, y - 5, x + 13, y + 5, colour),
  line: (drawing, x, y, colour) => drawing.line([[x, y], [x + 17, y]], colour, { width: 2 }),
  dashes: (drawing, x, y, colour) => drawing.line([[x, y], [x + 17, y]], colour, DASHED),
};

function entryDrawing(page, { label, colour, shape, scale, ends }) {
  const indent = shape ? SWATCH : 0, style = { weight: shape ? 400 : 600 };
  const lines = page.wrap(label, LEGEND_WIDTH - indent, style), barWidth = 140;
  const width = Math.max(scale ? barWidth + 4 : 0, ...lines.map((line) => indent + page.measure(line, style)));
  const drawing = page.blank(width, lines.length * LEGEND_LINE + (scale ? 36 : 3)), under = lines.length * LEGEND_LINE + 3;
  lines.forEach((line, i) => drawing.text(line, indent, (i + 0.5) * LEGEND_LINE, style));
  if (shape) SWATCHES[shape](drawing, 0, LEGEND_LINE / 2, colour);
  if (scale) {
    const step = barWidth / scale.shades.length;
    scale.shades.forEach((shade, i) => drawing.rect(i * step, under, Math.min((i + 1.3) * step, barWidth), under + 10, shade));
    ends.forEach((end, i) => drawing.text(end, i * barWidth, under + 19, { align: i ? "end" : "start" }));
  }
  return drawing;
}

// In as many columns of that height as it takes.
function legendDrawing(page, entries, height) {
  const more = entries.length > MOST_ENTRIES ? [{ label: `and ${(entries.length - MOST_ENTRIES).toLocaleString("en")} more` }] : [];
  const legend = page.blank(0, 0);
  let x = 0, y = 0;
  for (const entry of [...entries.slice(0, MOST_ENTRIES), ...more]) {
    const drawing = entryDrawing(page, entry);
    if (y && y + drawing.height > height) [x, y] = [legend.width + 16, 0];
    legend.place(drawing, x, y);
    y += drawing.height;
    Object.assign(legend, { width: Math.max(legend.width, x + drawing.width), height: Math.max(legend.height, y) });
  }
  return legend;
}

// The same on the page, for entries that have a colour.
function showLegend(node, entries) {
  node.replaceChildren(...entries.filter(({ colour }) => colour).map(({ label, colour, shape }) =>
    element("span", {}, element("span", shape === "dashes" ? { class: "dashes" } : { class: "dot", style: { background: colour } }), label)));
}
