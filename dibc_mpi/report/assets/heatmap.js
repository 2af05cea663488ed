// The table of a level's clusters: tree, number, share, description and medians.

const MOST_NUMBERED = 8; // with more columns, a cell has no room for its value
const FAINT = 0.3; // a column that is nowhere darker has no peak
const RAISED = ["hi", "dim", "lo", " mixed"];

// Grouped, each column stands by the cluster in which it peaks. The slider does not move them.
function columnOrder() {
  if (!byId("grouped")?.checked) return range(columns.length);
  const tips = tipsOf(treeAbove(ownLevel));
  const places = columns.map((_, j) => {
    const pull = tips.map((cluster) => shadeOf(j, cluster.medians[j]) ** 4), peak = Math.max(...pull);
    return peak < FAINT ** 4 ? tips.length : sum(pull.map((each, place) => each * place)) / sum(pull);
  });
  return range(columns.length).sort((a, b) => places[a] - places[b]);
}

function drawHeatMap(level, choose) {
  const tips = tipsOf(treeAbove(level)), order = columnOrder();
  const header = element("tr", {},
    data.hasTree ? element("td", { class: "tree" }) : [],
    ["Cluster", "Share", "Description"].map((text) => element("th", { scope: "col", class: text.toLowerCase() }, text)),
    order.map((j) => element("th", { scope: "col", class: "column" },
      element("button", { "data-column": j, title: fullTitle(columns[j]), onclick: () => choose.column(j) },
        element("span", {}, columns[j].title)))));
  const rows = tips.map((cluster) => clusterRow(cluster, level, order, choose));
  if (data.hasTree) rows[0].prepend(element("td", { class: "tree", rowspan: tips.length }));
  byId("heat").replaceChildren(element("thead", {}, header), element("tbody", {}, rows));
  byId("heat").classList.toggle("numbered", columns.length <= MOST_NUMBERED);
  drawTree(level);
  figures.heat = { draw: (drawing) => drawHeatFigure(drawing, level, order), size: PAPER };
}

// By the rows as they are laid out, since a long name makes its own higher.
function drawTree(level) {
  const cell = byId("heat").querySelector("tbody .tree");
  if (!cell) return;
  const { top, height } = cell.getBoundingClientRect(), rows = [...byId("heat").tBodies[0].rows].map((row) => row.getBoundingClientRect());
  cell.replaceChildren(treePicture(treeAbove(level), rows.map((row) => row.top + row.height / 2 - top), height));
}

function descriptionCell(cluster) {
  return element("td", { class: "description", "data-tip": clusterTitle(cluster) },
    element("div", {}, cluster.name ? [element("b", {}, cluster.name), " "] : [], termsOf(cluster)));
}

function showNewName(cluster, level) {
  const row = byId("heat").querySelector(`[data-cluster="${cluster.number}"]`);
  row.querySelector(".description").replaceWith(descriptionCell(cluster));
  row.querySelector("button").setAttribute("aria-label", clusterTitle(cluster));
  drawTree(level);
}

function clusterRow(cluster, level, order, choose) {
  const about = level.isOwn ? "" : "about ";
  const onclick = (event) => event.target.closest(".tree") || choose.cluster(cluster);
  return element("tr", { "data-cluster": cluster.number, onclick },
    element("th", { scope: "row", class: "cluster" },
      element("button", { "aria-label": clusterTitle(cluster) }, dot(cluster), `${cluster.number}`)),
    element("td", { class: "share", "data-tip": about + counted(cluster.size, "row") }, percent(cluster.size / totalRows)),
    descriptionCell(cluster),
    order.map((j) => element("td", {
      class: "median",
      style: heatStyle(shadeOf(j, cluster.medians[j])),
      "data-tip": `Cluster ${cluster.number} · ${fullTitle(columns[j])}: ${columnValue(j, cluster.medians[j], 10)}`,
    }, columns.length <= MOST_NUMBERED ? columnValue(j, cluster.medians[j]) : "")));
}

function termsOf(cluster) {
  if (!cluster.terms.length) return element("span", { class: "lacking" }, cluster.leaves.length > data.tree.pairs.length ? "all rows" : "no column sets it apart");
  return cluster.terms.flatMap(([j, word], i) => [
    i ? (data.signs ? " " : ", ") : "",
    element("span", { class: word === "−" || word === "lo" ? "lacking" : "" },
      columns[j].title, RAISED.includes(word) ? element("sup", {}, word) : word),
  ]);
}

// Of the clusters' buttons, and of the columns', one is a tab stop and the arrows reach the rest.
function markChoices(selected, colourBy) {
  const mark = (buttons, isChosen) => {
    const stop = buttons.find((button) => button === document.activeElement) ?? buttons.find(isChosen) ?? buttons[0];
    for (const button of buttons) {
      button.setAttribute("aria-pressed", isChosen(button));
      button.tabIndex = button === stop ? 0 : -1;
    }
  };
  const buttonsOf = (part) => [...byId("heat").querySelectorAll(`${part} button`)];
  mark(buttonsOf("tbody"), (button) => +button.closest("tr").dataset.cluster === selected?.number);
  mark(buttonsOf("thead"), (button) => button.dataset.column === colourBy);
}

function startHeatMap() {
  const table = byId("heat");
  addTip(table, (event) => event.target.closest("[data-tip]")?.dataset.tip);
  table.addEventListener("keydown", (event) => {
    const step = { ArrowUp: -1, ArrowLeft: -1, ArrowDown: 1, ArrowRight: 1 }[event.key];
    const part = event.target.closest("thead, tbody");
    if (!step || !part) return;
    event.preventDefault();
    const buttons = [...part.querySelectorAll("button")], next = buttons[buttons.indexOf(event.target) + step];
    next?.focus();
    if (next?.getAttribute("aria-pressed") === "false") next.click();
  });
  byId("heat-scale").style.background = HEAT.gradient;
}
