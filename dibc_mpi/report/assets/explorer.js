// The controls of the first screen, and the views that follow them.

const state = { level: ownLevel, selected: null };
const shown = {}; // by a canvas's id: its { plot, view, rows }, to find the row under the pointer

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
  return byId("pair") ? [+byId("across").value, +byId("upright").value] : FITTED_PAIR;
}

// The first two columns that describe the selected cluster, or else those that part all best.
function suggestPair() {
  const own = state.selected?.terms.map(([j]) => j) ?? [];
  [byId("across").value, byId("upright").value] = new Set([...own, ...(data.maps ? data.pair : [0]), columns.length]);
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

function chosenPainting(view) {
  const [kind, at] = byId("colour").value.split(" ");
  if (kind === "cluster") return byCluster(view, state.level);
  return kind === "uncertainty" ? BY_UNCERTAINTY : kind === "grouping" ? byGrouping(data.groupings[at]) : byColumn(+kind);
}

function showSelection() {
  const { level, selected } = state;
  byId("selection").textContent = selected
    ? `${clusterTitle(selected)} · ${level.isOwn ? "" : "about "}${counted(selected.size, "row")}`
    : "Select a cluster to see it alone and name it, or a column to colour the rows by it.";
}

function drawViews() {
  markChoices(state.selected, byId("colour").value);
  markGroup(state.selected);
  showSelection();
  showName(state.selected);
  drawKey();
  const kind = byId("layout")?.value;
  for (const note of document.querySelectorAll("[data-layout]")) note.hidden = note.dataset.layout !== kind;
  showView("map", mapView(kind));
  if (byId("pair")) {
    showView("pair", pairView(chosenPair()));
    byId("pair-cuts").hidden = chosenPair().every((j) => allColumns[j].cut === null);
  }
  if (data.diagram) showView("diagram", pairView(data.diagram));
  if (byId("zoom")) byId("zoom").disabled = !state.selected;
}

function showView(id, view) {
  // A sequence is judged by its shape and not by its density, so it keeps every member.
  const { level, selected } = state, { rows, which, note } = chosenRows(view, id !== "diagram");
  const painting = onlySelected(chosenPainting(view), view, level, selected);
  const isZoomed = selected && byId("zoom")?.checked && id === (byId("pair") ? "pair" : "map");
  if (isZoomed) view = zoomedTo(view, byNumber(rows, view, level)[selected.number]);
  const { plot } = showFigure(id, (drawing) => {
    const drawn = drawRows(drawing, view, painting, rows);
    if (id === "map") drawNumbers(drawn.plot, view, rows, level, selected);
    const legend = [...drawn.legend, ...(id === "pair" ? drawCuts(drawn.plot, view) : [])];
    const title = [selected && clusterTitle(selected), which].filter(Boolean).join(" · ");
    return { ...drawn, legend, title, note: view.bare ? `The gaps between islands are put there, and prove nothing. ${note}` : note };
  });
  shown[id] = { view, plot, rows };
  byId(`${id}-rows`).textContent = note;
}

// Returns their entries for a legend.
function drawCuts(plot, { x, y }) {
  const [across, upright] = [x, y].map(({ column }) => allColumns[column].cut);
  if (across !== null) plot.ruleAtX(across, MUTED);
  if (upright !== null) plot.ruleAtY(upright, MUTED);
  return across === null && upright === null ? [] : [{ label: "cut between − and +", colour: MUTED, shape: "dashes" }];
}

function drawKey() {
  const entries = byId("colour").value === "cluster" ? [] : chosenPainting().legend(range(data.rows.leaf.length));
  const { scale, ends } = entries[0] ?? {}, [low, bar, high] = byId("key").children;
  byId("key").hidden = !scale;
  showLegend(byId("kinds"), scale ? [] : entries);
  if (!scale) return;
  [low.textContent, high.textContent] = ends;
  bar.style.background = scale.gradient;
}

function clusterUnder(event) {
  const { plot, view, rows } = shown[event.target.id];
  const { row, distance } = nearestRow(plot, view, rows, [event.offsetX, event.offsetY]);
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
  const groupings = data.groupings.map(({ name }, at) => element("option", { value: `grouping ${at}` }, name));
  byId("colour").append(...groupings, ...columnOptions());
  startRows();
  for (const id of ["colour", "zoom", "layout", "only", "even"]) byId(id)?.addEventListener("change", drawViews);
  for (const canvas of ["map", "pair", "diagram"].map(byId).filter(Boolean)) {
    canvas.addEventListener("click", (event) => choose.cluster(clusterUnder(event)));
    addTip(canvas, (event) => {
      const cluster = clusterUnder(event);
      return cluster && clusterTitle(cluster);
    });
  }
  byId("explorer").addEventListener("keydown", (event) => event.key === "Escape" && choose.cluster(null));
  if (byId("level")) startSlider();
  if (byId("pair")) startPair();
  byId("grouped")?.addEventListener("change", drawLevel);
  startHeatMap();
  startNaming((cluster) => {
    showNewName(cluster, state.level);
    showSelection();
    if (byId("finding")) showFindingTitle();
  });
  drawLevel();
}
