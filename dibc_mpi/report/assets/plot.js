// A canvas with axes. An axis is { limits, title } with, if need be, { ticks, label, whole }.

class Plot {
  // `bare` leaves the axes out, and gives both the same scale.
  constructor(canvas, x, y, bare = false) {
    const width = canvas.clientWidth, height = canvas.clientHeight, ratio = Math.max(devicePixelRatio, 2);
    Object.assign(canvas, { width: width * ratio, height: height * ratio });
    const pen = (this.pen = canvas.getContext("2d"));
    pen.scale(ratio, ratio);
    this.family = getComputedStyle(canvas).fontFamily;
    pen.font = `11px ${this.family}`;
    const upright = bare ? [] : ticksOf(y, height / 60);
    const margin = 28 + Math.max(0, ...upright.map(([, label]) => pen.measureText(label).width));
    Object.assign(this, bare
      ? evenFrame(width, height, x.limits, y.limits)
      : { left: margin, right: width - 10, top: 8, bottom: height - 38 });
    const [x0, x1] = x.limits, [y0, y1] = y.limits;
    this.x = (value) => this.left + ((value - x0) / (x1 - x0)) * (this.right - this.left);
    this.y = (value) => this.bottom - ((value - y0) / (y1 - y0)) * (this.bottom - this.top);
    if (bare) return;
    this.drawAxes(ticksOf(x, width / 90), upright, x.title, y.title);
    pen.beginPath();
    pen.rect(this.left, this.top, this.right - this.left, this.bottom - this.top);
    pen.clip();
  }

  drawAxes(across, upright, xTitle, yTitle) {
    const { pen, left, right, top, bottom } = this;
    this.line([[left, top], [left, bottom], [right, bottom]], RULE);
    Object.assign(pen, { fillStyle: MUTED, textBaseline: "middle", textAlign: "center" });
    for (const [value, label] of across) {
      const at = this.x(value), half = pen.measureText(label).width / 2;
      this.line([[at, bottom], [at, bottom + 4]], RULE);
      pen.fillText(label, Math.min(at, right + 10 - half), bottom + 12);
    }
    pen.textAlign = "right";
    for (const [value, label] of upright) {
      this.line([[left - 4, this.y(value)], [left, this.y(value)]], RULE);
      pen.fillText(label, left - 7, this.y(value));
    }
    Object.assign(pen, { fillStyle: INK, textAlign: "center", font: `600 12px ${this.family}` });
    pen.fillText(this.fitted(xTitle, right - left), (left + right) / 2, bottom + 30);
    pen.save();
    pen.rotate(-Math.PI / 2);
    pen.fillText(this.fitted(yTitle, bottom - top), -(top + bottom) / 2, 8);
    pen.restore();
  }

  fitted(text, room) {
    while (text.length > 2 && this.pen.measureText(text).width > room) text = `${text.slice(0, -2)}…`;
    return text;
  }

  // In pixels.
  line(points, colour, dashes = []) {
    const { pen } = this;
    Object.assign(pen, { strokeStyle: colour, lineWidth: 1 });
    pen.setLineDash(dashes);
    pen.beginPath();
    for (const point of points) pen.lineTo(...point);
    pen.stroke();
    pen.setLineDash([]);
  }

  // In the axes' units.
  box(x0, x1, y0, y1, colour) {
    this.pen.fillStyle = colour;
    this.pen.fillRect(this.x(x0), this.y(y1), this.x(x1) - this.x(x0), this.y(y0) - this.y(y1));
  }
}

function evenFrame(width, height, [x0, x1], [y0, y1]) {
  const scale = Math.min((width - 12) / (x1 - x0), (height - 12) / (y1 - y0));
  const left = (width - scale * (x1 - x0)) / 2, top = (height - scale * (y1 - y0)) / 2;
  return { left, right: width - left, top, bottom: height - top };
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
function drawStacks(canvas, tops, axis) {
  const plot = new Plot(canvas, { limits: [-0.5, tops.length - 0.5], whole: true, ...axis }, SHARE_AXIS);
  const half = halfBar(tops.length);
  tops.forEach((top, i) => {
    for (const { number, colour } of ownLevel.clusters) {
      plot.box(i - half, i + half, top[number - 1] ?? 0, top[number], colour);
    }
  });
  return plot;
}
