// The part of the tree above one level, whose clusters are its tips.

const NEVER = 999; // the height from which a join is one that known classes forbid

// A node is { cluster } or { sides, height }.
function treeAbove(level) {
  const tops = level.clusters.map((cluster) => ({ cluster }));
  data.tree.pairs.forEach((pair, i) => {
    const sides = pair.map((leaf) => tops[level.ofLeaf[leaf]]);
    if (sides[0] === sides[1]) return;
    const node = { sides, height: data.tree.heights[i] };
    tops.forEach((top, k) => sides.includes(top) && (tops[k] = node));
  });
  return tops[0];
}

function tipsOf(node) {
  return node.cluster ? [node.cluster] : node.sides.flatMap(tipsOf);
}

function heightsOf(node) {
  return node.cluster ? [] : [node.height, ...node.sides.flatMap(heightsOf)];
}

// Each join as { points, isNever }. Across, they run from 0 to 100, and `rows` has the height of each tip.
function joinsOf(root, rows) {
  const tips = tipsOf(root), heights = heightsOf(root).filter((height) => Math.abs(height) < NEVER);
  const lowest = Math.min(...heights), span = Math.max(...heights) - lowest || 1;
  // The root keeps the small gaps, where the choice of level lies, from bunching up.
  const across = (height) =>
    height >= NEVER ? 2 : height <= -NEVER ? 94 : 88 - 80 * Math.sqrt((height - lowest) / span);
  const joins = [];
  const walk = (node) => {
    if (node.cluster) return [100, rows[tips.indexOf(node.cluster)]];
    const [one, other] = node.sides.map(walk), x = across(node.height);
    joins.push({ points: [one, [x, one[1]], [x, other[1]], other], isNever: node.height >= NEVER });
    return [x, (one[1] + other[1]) / 2];
  };
  walk(root);
  return joins;
}

function treePicture(root, rows, height) {
  const paths = joinsOf(root, rows).map(({ points, isNever }) => svgElement("path", { class: isNever ? "never" : "join", d: `M${points.join("L")}` }));
  const box = { viewBox: `0 0 100 ${height}`, preserveAspectRatio: "none" };
  return svgElement("svg", { ...box, role: "img", "aria-label": "The tree of these clusters" }, paths);
}
