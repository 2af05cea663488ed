// Draws the page, and again when its width changes.

if (byId("star-table")) startGroups();
startExplorer();
if (data.samples) startSamples();
for (const key of Object.keys(data.intervals)) startIntervals(key);
for (const cell of document.querySelectorAll("[data-describes]")) {
  cell.append(...[termsOf(ownLevel.clusters[cell.dataset.describes])].flat());
}
drawDiagnostics();
if (byId("gated")) startGates();
drawGates();
if (data.comparison?.tests.length) startFindings();
startSaving();

let drawnWidth = document.body.clientWidth;
new ResizeObserver(() => {
  if (drawnWidth === document.body.clientWidth) return;
  drawnWidth = document.body.clientWidth;
  drawViews();
  drawTree(state.level);
  if (data.samples) drawSampleBars();
  drawDiagnostics();
  drawGates();
  if (data.comparison?.tests.length) drawFinding();
}).observe(document.body);
