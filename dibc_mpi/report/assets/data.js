// What contents.py wrote, as arrays and levels.

const ARRAYS = {
  uint8: Uint8Array, uint16: Uint16Array, uint32: Uint32Array,
  float32: Float32Array, float64: Float64Array,
};

// A typed array, or a list of them for a matrix.
function unpack({ kind, shape, base64 }) {
  const text = atob(base64), bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const flat = new ARRAYS[kind](bytes.buffer), [count, width] = shape;
  return shape.length === 1 ? flat : range(count).map((i) => flat.subarray(i * width, (i + 1) * width));
}

function range(count) {
  return Array.from({ length: count }, (_, i) => i);
}

function sum(values) {
  return values.reduce((total, value) => total + value, 0);
}

const GAP = 65535; // the step of a row that lacks the column

function fromSteps(steps, [low, high]) {
  return Float64Array.from(steps, (step) => (step === GAP ? NaN : low + ((high - low) * step) / (GAP - 1)));
}

const data = JSON.parse(document.getElementById("data").textContent, (_, value) =>
  value?.base64 === undefined ? value : unpack(value));
const { columns } = data; // the fitted ones
const allColumns = [...columns, ...data.unfitted.columns];
data.rows.values.push(...data.unfitted.values);
for (const table of [data.rows, data.drawn]) {
  if (table) table.values = table.values.map((steps, j) => fromSteps(steps, allColumns[j].limits));
}

// Names belong to leaves, so they hold at every level.
const leafNames = [];
data.levels[data.clusters].forEach((id, k) => data.groups[id].leaves.forEach((leaf) => (leafNames[leaf] = data.names[k])));

function namesOf(leaves) {
  return [...new Set(leaves.map((leaf) => leafNames[leaf]))];
}

// A cluster of several names has them all, and then "others" if a part has none.
function joinedName(leaves) {
  const names = namesOf(leaves), given = names.filter(Boolean);
  return [...given, ...(given.length && given.length < names.length ? ["others"] : [])].join(" + ");
}

// The clusters at one level, numbered from the largest.
function levelOf(count) {
  const ofLeaf = [];
  const clusters = data.levels[count].map((id, number) => {
    const group = data.groups[id];
    for (const leaf of group.leaves) ofLeaf[leaf] = number;
    const colour = data.colours[group.colour];
    return { ...group, id, number, colour, medians: data.medians[id], get name() { return joinedName(group.leaves); } };
  });
  return { count, clusters, ofLeaf, isOwn: count === data.clusters };
}

const ownLevel = levelOf(data.clusters);
const totalRows = sum(ownLevel.clusters.map((cluster) => cluster.size));

function description(cluster) {
  const terms = cluster.terms.map(([j, word]) => columns[j].title + word);
  return terms.join(data.signs ? " " : ", ");
}

function clusterTitle(cluster) {
  return [`Cluster ${cluster.number}`, cluster.name, description(cluster)].filter(Boolean).join(" · ");
}

// The marker with its detector, where they differ.
function fullTitle({ title, name, marker }) {
  const other = title === name ? marker : name;
  return other && other !== title ? `${title} (${other})` : title;
}
