// A drawing is a list of marks, in pixels. The same marks go on a canvas and into an SVG file.

const ruler = document.createElement("canvas").getContext("2d");

class Drawing {
  // On paper no text is cut short, and the font is one that every editor of figures has.
  constructor(width, height, isPaper = false) {
    const family = isPaper ? "Helvetica, Arial, sans-serif" : getComputedStyle(document.body).fontFamily;
    Object.assign(this, { width, height, isPaper, family, marks: [] });
  }

  rect(x0, y0, x1, y1, colour) {
    const width = Math.abs(x1 - x0), height = Math.abs(y1 - y0);
    if (width && height) this.marks.push({ kind: "rect", x: Math.min(x0, x1), y: Math.min(y0, y1), width, height, colour });
  }

  line(points, colour, { dashes = [], width = 1, opacity = 1 } = {}) {
    this.marks.push({ kind: "line", points: points.filter(([x, y]) => Number.isFinite(x + y)), colour, dashes, width, opacity });
  }

  dots(points, colour, radius, { opacity = 1, edge = null } = {}) {
    if (points.length) this.marks.push({ kind: "dots", points, colour, radius, opacity, edge });
  }

  // `y` is the middle of the letters. `turned` text reads upwards.
  text(text, x, y, style = {}) {
    const usual = { size: 11, weight: 400, colour: INK, align: "start", turned: false, halo: false };
    this.marks.push({ kind: "text", text: `${text}`, x, y, ...usual, ...style });
  }

  // `clip` is { left, right, top, bottom }.
  place(drawing, x, y, clip = null) {
    this.marks.push({ kind: "group", marks: drawing.marks, x, y, clip });
    return drawing;
  }

  blank(width = this.width, height = this.height) {
    return new Drawing(width, height, this.isPaper);
  }

  measure(text, { size = 11, weight = 400 } = {}) {
    ruler.font = `${weight} ${size}px ${this.family}`;
    return ruler.measureText(text).width;
  }

  // Lines no wider than `room`, broken at spaces where there are any.
  wrap(text, room, style) {
    const lines = [""], fits = (line) => this.measure(line, style) <= room;
    for (const word of text.split(/(?<= )/)) {
      for (const piece of fits(word) ? [word] : [...word]) {
        if (lines.at(-1) && !fits((lines.at(-1) + piece).trimEnd())) lines.push("");
        lines[lines.length - 1] += piece;
      }
    }
    return lines.map((line) => line.trimEnd());
  }
}

const BASELINE = 0.35; // of the font's size, below the middle of the letters

const ON_CANVAS = {
  rect(pen, { x, y, width, height }) {
    pen.fillRect(x, y, width, height);
  },
  line(pen, { points, colour, dashes, width }) {
    Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineJoin: "round" });
    pen.setLineDash(dashes);
    pen.beginPath();
    for (const point of points) pen.lineTo(...point);
    pen.stroke();
  },
  dots(pen, { points, radius, edge }) {
    pen.strokeStyle = edge ?? "#fff";
    for (const point of points) {
      pen.beginPath();
      pen.arc(...point, radius, 0, 2 * Math.PI);
      pen.fill();
      if (edge) pen.stroke();
    }
  },
  text(pen, { text, x, y, size, weight, align, turned, halo }, family) {
    Object.assign(pen, { font: `${weight} ${size}px ${family}`, textAlign: align === "middle" ? "center" : align });
    Object.assign(pen, { strokeStyle: "#fff", lineWidth: 3, lineJoin: "round" });
    pen.translate(x, y);
    if (turned) pen.rotate(-Math.PI / 2);
    if (halo) pen.strokeText(text, 0, BASELINE * size);
    pen.fillText(text, 0, BASELINE * size);
  },
  group(pen, { marks, x, y, clip }, family) {
    pen.translate(x, y);
    if (clip) {
      pen.beginPath();
      pen.rect(clip.left, clip.top, clip.right - clip.left, clip.bottom - clip.top);
      pen.clip();
    }
    paintMarks(pen, marks, family);
  },
};

function paintMarks(pen, marks, family) {
  for (const mark of marks) {
    pen.save();
    Object.assign(pen, { fillStyle: mark.colour ?? INK, globalAlpha: mark.opacity ?? 1 });
    ON_CANVAS[mark.kind](pen, mark, family);
    pen.restore();
  }
}

function paint({ width, height, marks, family }, canvas, ratio) {
  Object.assign(canvas, { width: Math.round(width * ratio), height: Math.round(height * ratio) });
  const pen = canvas.getContext("2d");
  pen.scale(ratio, ratio);
  paintMarks(pen, marks, family);
  return canvas;
}

const short = (value) => +value.toFixed(2);
const NOT_IN_XML = /[^\t\n\r\u{20}-\u{d7ff}\u{e000}-\u{fffd}\u{10000}-\u{10ffff}]/gu;

const IN_SVG = {
  rect({ x, y, width, height, colour }) {
    return svgElement("rect", { x: short(x), y: short(y), width: short(width), height: short(height), fill: colour });
  },
  line({ points, colour, dashes, width, opacity }) {
    return svgElement("polyline", {
      points: points.map((point) => point.map(short)).join(" "), fill: "none", stroke: colour, "stroke-width": width,
      "stroke-opacity": opacity, "stroke-linejoin": "round", "stroke-dasharray": dashes.join(" ") || "none",
    });
  },
  dots({ points, colour, radius, opacity, edge }) {
    return svgElement("g", { fill: colour, "fill-opacity": opacity, stroke: edge ?? "none" },
      points.map(([x, y]) => svgElement("circle", { cx: short(x), cy: short(y), r: short(radius) })));
  },
  text({ text, x, y, size, weight, colour, align, turned, halo }) {
    const written = (paints) => svgElement("text", {
      x: short(x), y: short(y + BASELINE * size), "font-size": size, "font-weight": weight > 400 ? "bold" : "normal", "text-anchor": align,
      ...(turned && { transform: `rotate(-90 ${short(x)} ${short(y)})` }), ...paints,
    }, text.replace(NOT_IN_XML, "\ufffd"));
    const behind = halo ? [written({ fill: "#fff", stroke: "#fff", "stroke-width": 3, "stroke-linejoin": "round" })] : [];
    return [...behind, written({ fill: colour })];
  },
  group({ marks, x, y, clip }, clips) {
    const id = `frame-${clips.length}`;
    if (clip) {
      const box = { x: clip.left, y: clip.top, width: clip.right - clip.left, height: clip.bottom - clip.top };
      clips.push(svgElement("clipPath", { id }, IN_SVG.rect({ ...box, colour: "#fff" })));
    }
    const attributes = { transform: `translate(${short(x)} ${short(y)})`, ...(clip && { "clip-path": `url(#${id})` }) };
    return svgElement("g", attributes, marks.flatMap((mark) => IN_SVG[mark.kind](mark, clips)));
  },
};

const PIXELS_AN_INCH = 96;

function svgText({ width, height, marks, family }) {
  const clips = [], body = IN_SVG.group({ marks, x: 0, y: 0 }, clips);
  const inches = (pixels) => `${(pixels / PIXELS_AN_INCH).toFixed(3)}in`;
  const attributes = { width: inches(width), height: inches(height), viewBox: `0 0 ${width} ${height}`, "font-family": family };
  const svg = svgElement("svg", attributes, svgElement("defs", {}, clips), body);
  return `<?xml version="1.0" encoding="UTF-8"?>\n${new XMLSerializer().serializeToString(svg)}\n`;
}
