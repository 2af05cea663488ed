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

// In a box 100 wide, with a unit of height for each tip.
function treePicture(root) {
  const tips = tipsOf(root), heights = heightsOf(root).filter((height) => Math.abs(height) < NEVER);
  const lowest = Math.min(...heights), span = Math.max(...heights) - lowest || 1;
  // The root keeps the small gaps, where the choice of level lies, from bunching up.
  const across = (height) =>
    height >= NEVER ? 2 : height <= -NEVER ? 94 : 88 - 80 * Math.sqrt((height - lowest) / span);
  const paths = [];
  const draw = (node) => {
    if (node.cluster) return [100, tips.indexOf(node.cluster) + 0.5];
    const [[x0, y0], [x1, y1]] = node.sides.map(draw), x = across(node.height);
    const kind = node.height >= NEVER ? "never" : "join";
    paths.push(svgElement("path", { class: kind, d: `M${x0} ${y0}H${x}V${y1}H${x1}` }));
    return [x, (y0 + y1) / 2];
  };
  draw(root);
  const box = { viewBox: `0 0 100 ${tips.length}`, preserveAspectRatio: "none" };
  return svgElement("svg", { ...box, role: "img", "aria-label": "The tree of these clusters" }, paths);
}
