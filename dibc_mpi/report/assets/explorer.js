// The controls of the first screen, and the views that follow them.

const state = { level: ownLevel, selected: null };
const shown = {}; // by a canvas's id: its { plot, view }, to find the row under the pointer

const choose = {
  cluster(cluster) {
    state.selected = cluster && cluster.id !== state.selected?.id ? cluster : null;
    drawViews();
  },
  column(j) {
    byId("colour").value = byId("colour").value === `${j}` ? "cluster" : j;
    drawViews();
  },
  level(count) {
    state.level = levelOf(count);
    state.selected = state.level.clusters.find((each) => each.id === state.selected?.id) ?? null;
    drawLevel();
  },
};

function chosenPair() {
  return columns.length > 2 ? [+byId("across").value, +byId("upright").value] : [0, 1];
}

// The first two columns that describe the selected cluster, or else those that part all best.
function suggestPair() {
  const own = state.selected?.terms.map(([j]) => j) ?? [];
  [byId("across").value, byId("upright").value] = new Set([...own, ...data.pair]);
}

function drawLevel() {
  const { count, isOwn } = state.level;
  if (byId("level")) {
    byId("level").value = count;
    byId("level").setAttribute("aria-valuetext", counted(count, "cluster"));
    byId("level-count").textContent = counted(count, "cluster");
    byId("own-note").hidden = !isOwn;
    for (const id of ["preview", "reset", "keeping"]) byId(id).hidden = isOwn;
    byId("command").textContent = `${data.recut} -o clusters-${count} --clusters ${count}`;
    byId("copy").textContent = "Copy";
  }
  drawHeatMap(state.level, choose);
  drawViews();
}

function drawViews() {
  const { level, selected } = state, colourBy = byId("colour").value;
  markChoices(selected, colourBy);
  byId("selection").textContent = selected
    ? `${clusterTitle(selected)} · ${level.isOwn ? "" : "about "}${counted(selected.size, "row")}`
    : "Select a cluster to see it alone and name it, or a column to colour the rows by it.";
  showName(selected);
  drawKey(colourBy);
  const draw = (id, view) => {
    const painting = colourBy === "cluster" ? byCluster(view, level)
      : colourBy === "uncertainty" ? BY_UNCERTAINTY : byColumn(+colourBy);
    const layer = onlySelected(painting.layer, view, level, selected);
    if (id === (data.maps ? "pair" : "map") && selected && byId("zoom")?.checked) view = zoomedTo(view, rowsOf(view, level)[selected.number]);
    shown[id] = { view, plot: drawRows(byId(id), view, { ...painting, layer }) };
    return shown[id];
  };
  const kind = byId("layout")?.value, map = draw("map", mapView(kind));
  for (const note of document.querySelectorAll("[data-layout]")) note.hidden = note.dataset.layout !== kind;
  drawNumbers(map.plot, map.view, level, selected);
  if (data.maps) drawCuts(draw("pair", pairView(chosenPair())).plot, chosenPair());
  if (byId("zoom")) byId("zoom").disabled = !selected;
}

function drawCuts(plot, pair) {
  const [x, y] = pair.map((j) => columns[j].cut);
  if (x !== null) plot.line([[plot.x(x), plot.top], [plot.x(x), plot.bottom]], MUTED, [3, 4]);
  if (y !== null) plot.line([[plot.left, plot.y(y)], [plot.right, plot.y(y)]], MUTED, [3, 4]);
}

function drawKey(colourBy) {
  byId("key").hidden = colourBy === "cluster";
  if (colourBy === "cluster") return;
  const isDoubt = colourBy === "uncertainty", [low, bar, high] = byId("key").children;
  [low.textContent, high.textContent] = isDoubt
    ? [0, `${MOST_DOUBT}+`] : columns[colourBy].shades.map((value) => columnValue(colourBy, value));
  bar.style.background = (isDoubt ? DOUBT : POINT_HEAT).gradient;
}

function clusterUnder(event) {
  const { plot, view } = shown[event.target.id];
  const { row, distance } = nearestRow(plot, view, view.leaf.keys(), [event.offsetX, event.offsetY]);
  return distance < 12 ? state.level.clusters[state.level.ofLeaf[view.leaf[row]]] : null;
}

function startSlider() {
  const counts = Object.keys(data.levels).map(Number), slider = byId("level");
  Object.assign(slider, { min: Math.min(...counts), max: Math.max(...counts) });
  slider.addEventListener("input", () => choose.level(+slider.value));
  byId("reset").addEventListener("click", () => {
    choose.level(data.clusters);
    slider.focus();
  });
  byId("copy").addEventListener("click", async () => {
    getSelection().selectAllChildren(byId("command")); // ready for Ctrl+C, should the browser refuse
    const copied = await navigator.clipboard?.writeText(byId("command").textContent).then(() => true, () => false);
    byId("copy").textContent = copied ? "Copied" : "Selected";
  });
}

function startPair() {
  const changed = () => {
    drawViews();
    drawComparison(chosenPair());
  };
  for (const id of ["across", "upright"]) {
    byId(id).append(...columnOptions());
    byId(id).addEventListener("change", changed);
  }
  byId("suggest").addEventListener("click", () => {
    suggestPair();
    changed();
  });
  suggestPair();
  if (data.motions) [byId("across").value, byId("upright").value] = data.motions;
}

function startExplorer() {
  byId("colour").append(...columnOptions());
  for (const id of ["colour", "zoom", "layout"]) byId(id)?.addEventListener("change", drawViews);
  for (const canvas of [byId("map"), byId("pair")].filter(Boolean)) {
    canvas.addEventListener("click", (event) => choose.cluster(clusterUnder(event)));
    addTip(canvas, (event) => {
      const cluster = clusterUnder(event);
      return cluster && clusterTitle(cluster);
    });
  }
  byId("explorer").addEventListener("keydown", (event) => event.key === "Escape" && choose.cluster(null));
  if (byId("level")) startSlider();
  if (data.maps) startPair();
  byId("grouped")?.addEventListener("change", drawLevel);
  startHeatMap();
  startNaming(drawLevel);
  drawLevel();
}
