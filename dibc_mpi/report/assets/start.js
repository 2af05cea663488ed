// Draws the page, and again when its width changes.

startExplorer();
if (data.samples) startSamples();
for (const key of Object.keys(data.intervals)) startIntervals(key);
for (const cell of document.querySelectorAll("[data-describes]")) {
  cell.append(...[termsOf(ownLevel.clusters[cell.dataset.describes])].flat());
}
drawDiagnostics();

let drawnWidth = document.body.clientWidth;
new ResizeObserver(() => {
  if (drawnWidth === document.body.clientWidth) return;
  drawnWidth = document.body.clientWidth;
  drawViews();
  if (data.samples) drawSampleBars();
  drawDiagnostics();
}).observe(document.body);
