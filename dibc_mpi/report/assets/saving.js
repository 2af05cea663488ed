// Figures on the page, and as files for a paper.
// A figure is a function that fills a drawing, and returns { title, legend, note } and what else its caller needs.

const PAPER = [480, 400], MARGIN = 14;
const DOTS_AN_INCH = 300, LONGEST_SIDE = 16000, MOST_PIXELS = 1e8; // a browser gives no larger canvas
const figures = {};

// `size` is that of the saved plot, without its legend.
function showFigure(id, draw, size = PAPER) {
  const canvas = byId(id), drawing = new Drawing(canvas.clientWidth, canvas.clientHeight), drawn = draw(drawing);
  figures[id] = { draw, size };
  paint(drawing, canvas, Math.max(devicePixelRatio, 2));
  return drawn;
}

function onPaper({ draw, size }) {
  const plot = new Drawing(...size, true), { title, legend: entries = [], note } = draw(plot);
  const legend = legendDrawing(plot, entries, Math.max(plot.height - 16, 300));
  const width = Math.ceil(plot.width + (entries.length ? 14 + legend.width : 0)), content = plot.blank();
  let y = MARGIN;
  const write = (text, style) => {
    for (const line of text ? plot.wrap(text, width, style) : []) {
      content.text(line, MARGIN, y + 8, style);
      y += style.size + 4;
    }
  };
  write(title, { size: 13, weight: 600 });
  content.place(plot, MARGIN, y + 4);
  content.place(legend, MARGIN + plot.width + 14, y + 12);
  y += Math.max(plot.height, legend.height + 8) + 8;
  write(note, { size: 10, colour: MUTED });
  const page = plot.blank(width + 2 * MARGIN, Math.ceil(y + MARGIN));
  page.rect(0, 0, page.width, page.height, "#fff");
  page.place(content, 0, 0);
  return page;
}

function crc32(bytes) {
  let crc = -1;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
  }
  return ~crc;
}

// A canvas writes no resolution, and without one a document takes the picture for three times its size.
function withResolution(png, dotsAnInch) {
  const afterHeader = 33, bytes = new Uint8Array(21), chunk = new DataView(bytes.buffer);
  chunk.setUint32(0, 9);
  bytes.set(new TextEncoder().encode("pHYs"), 4);
  for (const at of [8, 12]) chunk.setUint32(at, Math.round(dotsAnInch / 0.0254));
  chunk.setUint8(16, 1); // in metres
  chunk.setInt32(17, crc32(bytes.subarray(4, 17)));
  return new Blob([png.slice(0, afterHeader), bytes, png.slice(afterHeader)], { type: "image/png" });
}

function download(blob, name) {
  element("a", { href: URL.createObjectURL(blob), download: name }).click();
}

function saveFigure(id, format) {
  const page = onPaper(figures[id]), { width, height } = page, name = `${id}.${format}`;
  if (format === "svg") return download(new Blob([svgText(page)], { type: "image/svg+xml" }), name);
  const ratio = Math.min(DOTS_AN_INCH / PIXELS_AN_INCH, LONGEST_SIDE / Math.max(width, height), Math.sqrt(MOST_PIXELS / width / height));
  paint(page, element("canvas"), ratio).toBlob((png) => download(withResolution(png, ratio * PIXELS_AN_INCH), name));
}

function startSaving() {
  for (const button of document.querySelectorAll("[data-figure]")) {
    button.addEventListener("click", () => saveFigure(button.dataset.figure, button.value));
  }
}
