// Draws the page, and again when its width changes.

startExplorer();
if (data.samples) startSamples();
for (const key of Object.keys(data.intervals)) startIntervals(key);
for (const cell of document.querySelectorAll("[data-describes]")) {
  cell.append(...[termsOf(ownLevel.clusters[cell.dataset.describes])].flat());
}
drawDiagnostics();
drawGates();
if (data.comparison?.tests.length) startFindings();

let drawnWidth = document.body.clientWidth;
new ResizeObserver(() => {
  if (drawnWidth === document.body.clientWidth) return;
  drawnWidth = document.body.clientWidth;
  drawViews();
  if (data.samples) drawSampleBars();
  drawDiagnostics();
  drawGates();
  if (data.comparison?.tests.length) drawFinding();
}).observe(document.body);
