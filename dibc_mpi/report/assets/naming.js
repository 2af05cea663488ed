// The reader's names for clusters, and the table that takes them out of the page.

const naming = { cluster: null, unsaved: new Set() };

function showName(cluster) {
  naming.cluster = cluster;
  byId("naming").hidden = !cluster;
  if (cluster && byId("name").value !== cluster.name) byId("name").value = cluster.name;
}

// A spreadsheet would run text that starts as a formula does.
function csvField(value) {
  if (typeof value === "number") return value;
  return `"${value.replace(/^(?=\s*[=+\-@]|[\t\r])/, "'").replaceAll('"', '""')}"`;
}

function tableOf(level) {
  const header = ["cluster", "name", "description", "rows", "share", ...columns.map(fullTitle), "leaves"];
  const rows = level.clusters.map((cluster) => [
    cluster.number, cluster.name, description(cluster), cluster.size, +(cluster.size / totalRows).toPrecision(6),
    ...Array.from(cluster.medians, (median, j) => +columnValue(j, median, 100).replace("−", "-")),
    `[${cluster.leaves.join(" ")}]`, // by which `dibc name` knows a cluster of any level
  ]);
  return [header, ...rows].map((row) => `${row.map(csvField).join(",")}\r\n`).join("");
}

function saveTable(level) {
  // Without the byte-order mark, Excel misreads the minus signs.
  const href = URL.createObjectURL(new Blob(["\ufeff", tableOf(level)], { type: "text/csv" }));
  element("a", { href, download: `clusters-${level.count}.csv` }).click();
  for (const { id } of level.clusters) naming.unsaved.delete(id);
}

function startNaming(redraw) {
  byId("name").addEventListener("input", () => {
    data.groups[naming.cluster.id].name = byId("name").value;
    naming.unsaved.add(naming.cluster.id);
    redraw();
  });
  byId("save").addEventListener("click", () => saveTable(state.level));
  addEventListener("beforeunload", (event) => naming.unsaved.size && event.preventDefault());
}
