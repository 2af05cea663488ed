// The tree and the medians as a figure to save. It takes the size that it needs.

const MOST_FIGURE_ROWS = 150;
const HEAT_ROW = 17, TREE_WIDTH = 80, LABEL_WIDTH = 300;

function drawHeatFigure(drawing, level, order) {
  const root = treeAbove(level), tips = tipsOf(root).filter(({ number }) => number < MOST_FIGURE_ROWS);
  const isWhole = tips.length === level.clusters.length, isNumbered = columns.length <= MOST_NUMBERED;
  const labels = tips.map((cluster) =>
    drawing.wrap([`${cluster.number}`, cluster.name, description(cluster)].filter(Boolean).join(" · "), LABEL_WIDTH));
  const titles = order.map((j) => (columns[j].unit ? `${columns[j].title} (${columns[j].unit})` : columns[j].title));
  const longest = (texts) => Math.max(...texts.map((text) => drawing.measure(text)));
  const valuesOf = (cluster) => order.map((j) => columnValue(j, cluster.medians[j]));
  const cell = isNumbered ? 10 + longest(tips.flatMap(valuesOf)) : HEAT_ROW;
  const start = data.hasTree && isWhole ? TREE_WIDTH + 4 : 0, grid = start + 14 + longest(labels.flat()) + 58;
  let top = longest(titles) + 8;
  titles.forEach((title, i) => drawing.text(title, grid + (i + 0.5) * cell, top - 4, { turned: true }));
  drawing.text("Cluster", start, top - 9, { weight: 600 });
  drawing.text("Share", grid - 8, top - 9, { weight: 600, align: "end" });
  const middles = tips.map((cluster, row) => {
    const height = HEAT_ROW + (labels[row].length - 1) * LEGEND_LINE, middle = top + height / 2, values = valuesOf(cluster);
    drawing.dots([[start + 5, middle]], cluster.colour, 4);
    labels[row].forEach((line, i) => drawing.text(line, start + 14, top + HEAT_ROW / 2 + i * LEGEND_LINE));
    drawing.text(percent(cluster.size / totalRows), grid - 8, middle, { align: "end" });
    order.forEach((j, i) => {
      const { background, color } = heatStyle(shadeOf(j, cluster.medians[j]));
      drawing.rect(grid + i * cell, top, grid + (i + 1) * cell - 1, top + height - 1, background);
      if (isNumbered) drawing.text(values[i], grid + (i + 0.5) * cell, middle, { align: "middle", colour: color });
    });
    top += height;
    return middle;
  });
  for (const { points, isNever } of start ? joinsOf(root, middles) : []) {
    drawing.line(points.map(([x, y]) => [(x * TREE_WIDTH) / 100, y]), KEPT, isNever ? DASHED : {});
  }
  Object.assign(drawing, { width: grid + order.length * cell, height: top });
  const scales = [...new Set(columns.map(({ scale }) => scale.split("(")[0]))].filter(Boolean);
  const note = [
    scales.length && `Values are after the ${scales.join(" or ")} transform.`,
    !isWhole && `The largest ${tips.length} of ${counted(level.clusters.length, "cluster")}.`,
    !level.isOwn && "Shares are approximate.",
  ];
  return { legend: [{ label: "median, within each column", scale: HEAT, ends: ["low", "high"] }], note: note.filter(Boolean).join(" ") };
}
