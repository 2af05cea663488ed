// Scales from pale to dark. Lightness carries the value, so they also read in grey.

const SHADES = 48;

function scaleThrough(...stops) {
  const shades = range(SHADES).map((i) => {
    const place = (i / (SHADES - 1)) * (stops.length - 1), at = Math.min(Math.floor(place), stops.length - 2);
    return `rgb(${stops[at].map((from, c) => Math.round(from + (stops[at + 1][c] - from) * (place - at)))})`;
  });
  const step = (share) => Math.round(Math.min(Math.max(share, 0), 1) * (SHADES - 1));
  return { shades, step, at: (share) => shades[step(share)], gradient: `linear-gradient(90deg,${shades})` };
}

const HEAT = scaleThrough([246, 249, 250], [190, 226, 222], [84, 177, 190], [37, 108, 168], [22, 42, 100]);
// A point must show on white.
const POINT_HEAT = scaleThrough([214, 221, 226], [150, 208, 203], [64, 165, 185], [37, 108, 168], [22, 42, 100]);
const DOUBT = scaleThrough([214, 221, 226], [245, 176, 76], [214, 70, 62], [92, 18, 84]);
const FADED = "#dde2e7", INK = "#1b2430", MUTED = "#566270", RULE = "#c5ccd4";
const KEPT = "#6d7f94", REMOVED = "#d6463e";

function shadeOf(j, value) {
  const [low, high] = allColumns[j].shades;
  return (value - low) / (high - low);
}

function heatStyle(share) {
  return { background: HEAT.at(share), color: share > 0.62 ? "#fff" : INK };
}
