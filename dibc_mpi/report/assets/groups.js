// The table of a star field's groups, a page at a time.

const GROUPS_A_PAGE = 10, FIRST_QUANTITY = 3; // among the figures, after cluster, members and significance
const starTable = { listed: [], page: 0, sortedBy: 0, isFalling: false };

function groupCluster(at) {
  return ownLevel.clusters[data.starGroups.figures[0][at]];
}

function listGroups() {
  const { figures: lines, names } = data.starGroups, key = lines[starTable.sortedBy], sign = starTable.isFalling ? -1 : 1;
  starTable.listed = range(names.length)
    .filter((at) => groupCluster(at) && matches("find-group", `${lines[0][at]} ${groupCluster(at).name || names[at]}`))
    .sort((a, b) => Number.isNaN(key[a]) - Number.isNaN(key[b]) || sign * (key[a] - key[b]) || a - b);
  for (const button of byId("star-table").tHead.querySelectorAll("button")) {
    const order = starTable.isFalling ? "descending" : "ascending";
    button.parentNode.setAttribute("aria-sort", +button.value === starTable.sortedBy ? order : "none");
  }
  showGroups(0);
}

function estimateCell(value, low, high) {
  if (!Number.isFinite(value)) return element("td", { class: "lacking" }, "–");
  const isBounded = Number.isFinite(high - low), step = (isBounded && (high - low) / 10) || Math.abs(value) / 1000 || 1;
  return element("td", {}, toStep(value, step), isBounded ? element("small", {}, `${toStep(low, step)} to ${toStep(high, step)}`) : []);
}

function groupRow(at) {
  const { figures: lines, names, quantities } = data.starGroups, cluster = groupCluster(at);
  const [, members, significance, ...estimates] = lines.map((line) => line[at]);
  return element("tr", { "data-group": cluster.number, onclick: () => choose.cluster(cluster) },
    element("th", { scope: "row" }, element("button", {}, dot(cluster), `${cluster.number} `, nameSpan(cluster, names[at]))),
    element("td", {}, Math.round(members).toLocaleString("en")),
    element("td", {}, Number.isNaN(significance) ? "–" : significance.toFixed(1)),
    quantities.map((_, q) => estimateCell(...estimates.slice(3 * q, 3 * q + 3))));
}

function showGroups(page) {
  const some = pageOf(starTable.listed, (starTable.page = page), GROUPS_A_PAGE, ["groups-back", "group-page", "groups-forward"], "group");
  byId("star-table").tBodies[0].replaceChildren(...some.map(groupRow));
  pressGroup(state.selected);
}

function pressGroup(selected) {
  for (const row of byId("star-table").tBodies[0].rows) {
    row.querySelector("button").setAttribute("aria-pressed", +row.dataset.group === selected?.number);
  }
}

// Turns to the page of a group that was selected in a plot.
function markGroup(selected) {
  if (!byId("star-table")) return;
  const page = Math.floor(starTable.listed.findIndex((at) => groupCluster(at).id === selected?.id) / GROUPS_A_PAGE);
  if (page >= 0 && page !== starTable.page) showGroups(page);
  else pressGroup(selected);
}

function startGroups() {
  const heading = (title, unit, line) => {
    const onclick = () => {
      Object.assign(starTable, { sortedBy: line, isFalling: starTable.sortedBy === line ? !starTable.isFalling : line > 0 });
      listGroups();
    };
    return element("th", { scope: "col" }, element("button", { value: line, title: "Sort by it", onclick }, title), element("small", {}, unit));
  };
  byId("star-table").tHead.append(element("tr", {},
    ["Group", "Members", "Significance"].map((title, line) => heading(title, "", line)),
    data.starGroups.quantities.map(([name, unit], q) => heading(name.replaceAll("_", " "), unit, FIRST_QUANTITY + 3 * q))));
  byId("find-group").addEventListener("input", listGroups);
  byId("groups-back").addEventListener("click", () => showGroups(starTable.page - 1));
  byId("groups-forward").addEventListener("click", () => showGroups(starTable.page + 1));
  listGroups();
}
