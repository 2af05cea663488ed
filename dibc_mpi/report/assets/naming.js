// The reader's names for clusters, and the table that takes them out of the page.

// `before` has the names as they were when `cluster` was selected.
const naming = { cluster: null, before: [], saved: [...leafNames] };

function hasUnsavedNames() {
  return leafNames.some((name, leaf) => name !== naming.saved[leaf]);
}

function showName(cluster) {
  byId("naming").hidden = !cluster;
  if (cluster && cluster.id !== naming.cluster?.id) {
    const isMixed = namesOf(cluster.leaves).length > 1;
    Object.assign(byId("name"), { value: isMixed ? "" : cluster.name, placeholder: isMixed ? "one name for all its parts" : "" });
    naming.before = [...leafNames];
  }
  naming.cluster = cluster;
}

// Emptying the box of a cluster whose parts had names of their own gives those back.
function rename({ leaves }, typed) {
  const name = typed.trim().replace(/\s+/g, " "), wasMixed = new Set(leaves.map((leaf) => naming.before[leaf])).size > 1;
  for (const leaf of leaves) leafNames[leaf] = name || (wasMixed ? naming.before[leaf] : "");
  for (const span of document.querySelectorAll("[data-names]")) {
    const text = ownLevel.clusters[span.dataset.names].name || (span.dataset.otherwise ?? "");
    if (span.textContent !== text) span.textContent = text;
  }
  byId("unsaved").hidden = !hasUnsavedNames();
}

// The name of one of the result's own clusters, which follows what is typed.
function nameSpan(cluster, otherwise = "") {
  return element("span", { "data-names": cluster.number, "data-otherwise": otherwise }, cluster.name || otherwise);
}

// A spreadsheet would run text that starts as a formula does.
function csvField(value) {
  if (typeof value === "number") return value;
  return `"${value.replace(/^(?=\s*[=+\-@]|[\t\r])/, "'").replaceAll('"', '""')}"`;
}

// Such as 007, 1-2, Sep 4 or TRUE, which a spreadsheet would rewrite. name_table.py takes the mark off.
const DATE_WORDS = /(jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])\p{L}*|[ap]m|[et]/giu;

function guarded(name) {
  const isRewritten = /^(true|false)$/i.test(name) || (/[0-9]/.test(name) && !/\p{L}/u.test(name.replace(DATE_WORDS, "")));
  return name.startsWith("'") || (isRewritten && !/^[et][0-9]+$/i.test(name)) ? `'${name}` : name;
}

// A line for each of its names, so that a coarse level's table loses none.
function linesOf(cluster) {
  return namesOf(cluster.leaves).map((name) => {
    const leaves = cluster.leaves.filter((leaf) => leafNames[leaf] === name), isWhole = leaves.length === cluster.leaves.length;
    const id = isWhole ? cluster.id : data.groups.findIndex((group) => `${group.leaves}` === `${leaves}`);
    const size = Math.round(sum(leaves.map((leaf) => data.leafSizes[leaf])));
    return [
      cluster.number, guarded(name), id < 0 ? "" : description(data.groups[id]), size, +(size / totalRows).toPrecision(6),
      ...columns.map((_, j) => (id < 0 ? "" : +columnValue(j, data.medians[id][j], 100).replace("−", "-"))),
      `[${leaves.join(" ")}]`, // by which `dibc name` knows a cluster of any level
    ];
  });
}

function saveTable(level) {
  const header = ["cluster", "name", "description", "rows", "share", ...columns.map(fullTitle), "leaves"];
  const lines = [header, ...level.clusters.flatMap(linesOf)].map((cells) => `${cells.map(csvField).join(",")}\r\n`);
  // Without the byte-order mark, Excel misreads the minus signs.
  download(new Blob(["\ufeff", ...lines], { type: "text/csv" }), `clusters-${level.count}.csv`);
  naming.saved = [...leafNames];
  byId("unsaved").hidden = true;
}

function startNaming(onRename) {
  byId("name").addEventListener("input", () => {
    rename(naming.cluster, byId("name").value);
    onRename(naming.cluster);
  });
  byId("save").addEventListener("click", () => saveTable(state.level));
  addEventListener("beforeunload", (event) => hasUnsavedNames() && event.preventDefault());
}
