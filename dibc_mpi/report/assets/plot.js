// Axes on a drawing. An axis is { limits, title } with, if need be, { ticks, label, whole }.

const AXIS_TITLE = { size: 12, weight: 600, align: "middle" }, TITLE_LINE = 14;
const DASHED = { dashes: [3, 4] };
const THINNEST = 0.35; // of its room, that a frame with equal scales takes either way

class Plot {
  // `aspect` is the length of a unit of x in those of y, for equal scales. `bare` leaves the axes out.
  constructor(drawing, x, y, { aspect = 0, bare = false } = {}) {
    const room = () => (bare ? { left: 6, right: drawing.width - 6, top: 6, bottom: drawing.height - 6 } : frameFor(drawing, x, y));
    if (aspect) [x, y] = widened(room(), x, y, aspect);
    const frame = aspect ? evenFrame(room(), x, y, aspect) : room();
    const [x0, x1] = x.limits, [y0, y1] = y.limits;
    Object.assign(this, frame);
    this.x = (value) => this.left + ((value - x0) / (x1 - x0)) * (this.right - this.left);
    this.y = (value) => this.bottom - ((value - y0) / (y1 - y0)) * (this.bottom - this.top);
    if (!bare) this.drawAxes(drawing, x, y);
    this.pen = drawing.place(drawing.blank(), 0, 0, bare ? null : frame);
  }

  drawAxes(drawing, x, y) {
    const { left, right, top, bottom } = this, rule = drawing.isPaper ? INK : RULE, colour = drawing.isPaper ? INK : MUTED;
    drawing.line([[left, top], [left, bottom], [right, bottom]], rule);
    let last = { at: Infinity, half: 0 };
    for (const [value, label] of ticksOf(x, (right - left) / 70)) {
      const at = this.x(value), half = drawing.measure(label) / 2;
      drawing.line([[at, bottom], [at, bottom + 4]], rule);
      if (Math.abs(at - last.at) < half + last.half + 3) continue;
      drawing.text(label, Math.min(at, drawing.width - half), bottom + 12, { colour, align: "middle" });
      last = { at, half };
    }
    const upright = ticksOf(y, (bottom - top) / 55);
    for (const [value, label] of upright) {
      drawing.line([[left - 4, this.y(value)], [left, this.y(value)]], rule);
      drawing.text(label, left - 7, this.y(value), { colour, align: "end" });
    }
    titleLines(drawing, x, "width").forEach((line, i) => drawing.text(line, (left + right) / 2, bottom + 30 + i * TITLE_LINE, AXIS_TITLE));
    const beside = left - 20 - widest(drawing, upright);
    titleLines(drawing, y, "height").reverse()
      .forEach((line, i) => drawing.text(line, beside - i * TITLE_LINE, (top + bottom) / 2, { ...AXIS_TITLE, turned: true }));
  }

  // These are in the axes' units.
  box(x0, x1, y0, y1, colour) {
    this.pen.rect(this.x(x0), this.y(y0), this.x(x1), this.y(y1), colour);
  }

  curve(points, colour, style) {
    this.pen.line(points.map(([x, y]) => [this.x(x), this.y(y)]), colour, style);
  }

  ruleAtX(value, colour = INK) {
    this.pen.line([[this.x(value), this.top], [this.x(value), this.bottom]], colour, DASHED);
  }

  ruleAtY(value, colour = INK) {
    this.pen.line([[this.left, this.y(value)], [this.right, this.y(value)]], colour, DASHED);
  }
}

function titleLines(drawing, { title }, side) {
  const lines = title ? drawing.wrap(title, Math.max(drawing[side] - (side === "width" ? 70 : 36), 60), AXIS_TITLE) : [];
  return drawing.isPaper || lines.length <= 2 ? lines : [lines[0], `${lines[1]}…`];
}

function widest(drawing, ticks) {
  return Math.max(0, ...ticks.map(([, label]) => drawing.measure(label)));
}

function frameFor(drawing, x, y) {
  const bottom = drawing.height - 24 - TITLE_LINE * titleLines(drawing, x, "width").length;
  const left = 16 + TITLE_LINE * titleLines(drawing, y, "height").length + widest(drawing, ticksOf(y, (bottom - 8) / 55));
  return { left, right: drawing.width - 10, top: 8, bottom };
}

// The shares of the frame's width and height that equal scales fill. One of them is 1.
function filledShares({ left, right, top, bottom }, x, y, aspect) {
  const span = ({ limits }) => Math.abs(limits[1] - limits[0]);
  const shares = [(aspect * span(x)) / (right - left), span(y) / (bottom - top)];
  return shares.map((share) => share / Math.max(...shares));
}

function widened(frame, x, y, aspect) {
  return filledShares(frame, x, y, aspect).map((share, i) => {
    const axis = [x, y][i], [from, to] = axis.limits, more = ((to - from) * (Math.max(THINNEST / share, 1) - 1)) / 2;
    return { ...axis, limits: [from - more, to + more] };
  });
}

function evenFrame(frame, x, y, aspect) {
  const { left, right, top, bottom } = frame, [across, upright] = filledShares(frame, x, y, aspect);
  const beside = ((1 - across) * (right - left)) / 2, above = ((1 - upright) * (bottom - top)) / 2;
  return { left: left + beside, right: right - beside, top: top + above, bottom: bottom - above };
}

// [value, label] for about `count` round values.
function ticksOf({ limits, ticks, label, whole }, count) {
  const low = Math.min(...limits), high = Math.max(...limits);
  if (ticks) return ticks.map((value) => [value, label(value)]);
  const rough = Math.max((high - low) / Math.max(count, 3), whole ? 1 : 0);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= 0.8 * rough);
  const first = Math.ceil(low / step);
  return range(Math.floor(high / step) - first + 1)
    .map((i) => (first + i) * step)
    .map((value) => [value, toStep(value, step)]);
}

const SHARE_AXIS = { limits: [0, 1], title: "share", ticks: [0, 0.25, 0.5, 0.75, 1], label: (v) => `${100 * v}%` };

// Thin bars overlap, or their seams would show.
const halfBar = (count) => (count > 100 ? 0.55 : 0.45);

// A bar for each of `tops`, which are the running totals of the result's clusters' shares.
function drawStacks(drawing, tops, axis) {
  const plot = new Plot(drawing, { limits: [-0.5, tops.length - 0.5], whole: true, ...axis }, SHARE_AXIS);
  const half = halfBar(tops.length), clusters = ownLevel.clusters.slice(0, tops[0]?.length);
  tops.forEach((top, i) => {
    for (const { number, colour } of clusters) plot.box(i - half, i + half, top[number - 1] ?? 0, top[number], colour);
  });
  return { plot, legend: clusters.map((cluster) => clusterEntry(cluster, "box")) };
}

// For counts or shares, where a few rows would not show beside the many.
function rootAxis(most, title, whole = false) {
  const labels = new Map(ticksOf({ limits: [0, most || 1], whole }, 3).map(([value, label]) => [Math.sqrt(value), label]));
  return { limits: [0, 1.05 * Math.sqrt(most || 1)], title: `${title}, on a root scale`, ticks: [...labels.keys()], label: (root) => labels.get(root) };
}
