// Making elements and wording numbers. Text only ever goes in as text nodes or attribute values.

const byId = (id) => document.getElementById(id);

function filled(node, { style = {}, onclick, ...attributes }, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  Object.assign(node.style, style);
  if (onclick) node.addEventListener("click", onclick);
  for (const child of children.flat()) node.append(child);
  return node;
}

function element(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function svgElement(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function dot(cluster) {
  return element("span", { class: "dot", style: { background: cluster.colour } });
}

function columnOptions() {
  const options = allColumns.map((column, j) => element("option", { value: j }, fullTitle(column)));
  if (allColumns.length === columns.length) return options;
  return [["Fitted", 0, columns.length], ["Not fitted", columns.length]]
    .map(([label, ...ends]) => element("optgroup", { label }, options.slice(...ends)));
}

// For a search, in which a hyphen finds a minus sign or a dash, and the reverse.
function folded(text) {
  return text.normalize("NFKC").toLowerCase().replace(/[\u2010-\u2015\u2212]/g, "-").replace(/\s+/g, " ").trim();
}

function matches(id, ...texts) {
  const wanted = folded(byId(id).value);
  return texts.some((text) => folded(text).includes(wanted));
}

// One page of a list, with the controls that turn it: their ids are `back`, `place` and `forward`.
function pageOf(listed, page, size, [back, place, forward], noun) {
  const first = page * size, some = listed.slice(first, first + size);
  byId(place).textContent = some.length ? `${first + 1} to ${first + some.length} of ${listed.length}` : `No ${noun} matches`;
  byId(back).disabled = page === 0;
  byId(forward).disabled = first + some.length >= listed.length;
  return some;
}

// The names of a study's files often differ only there.
function endOf(text, letters) {
  return text.length > letters ? `…${text.slice(1 - letters)}` : text;
}

function counted(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

function percent(share) {
  const value = 100 * share;
  return `${value >= 1 ? value.toFixed(1) : value ? value.toPrecision(2) : 0}%`;
}

// With just the digits that tell apart two values a `step` apart.
function toStep(value, step) {
  const decimals = -Math.floor(Math.log10(step) + 1e-9);
  if (Math.abs(value) < step / 2) return (0).toFixed(decimals > 0 && decimals <= 6 ? decimals : 0);
  const digits = Math.min(15, Math.max(0, Math.floor(Math.log10(Math.abs(value))) + decimals));
  const rounded = decimals < 0 ? Math.round(value / 10 ** -decimals) * 10 ** -decimals : value;
  const text = decimals > 6 || decimals < -5 ? value.toExponential(digits) : rounded.toFixed(Math.max(decimals, 0));
  return text.replace(/^-/, "−");
}

function columnValue(j, value, finer = 1) {
  return toStep(value, allColumns[j].step / finer);
}

// `textAt` gives the tip for a pointer event, or nothing.
function addTip(node, textAt) {
  const tip = byId("tip");
  node.addEventListener("pointerleave", () => (tip.hidden = true));
  node.addEventListener("pointermove", (event) => {
    tip.textContent = textAt(event) ?? "";
    tip.hidden = !tip.textContent;
    tip.style.left = `${Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20)}px`;
    tip.style.top = `${Math.min(event.clientY + 16, innerHeight - tip.offsetHeight - 4)}px`;
  });
}
