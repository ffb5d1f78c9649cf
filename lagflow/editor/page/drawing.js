// The drawing: zooming, choosing blocks and wires, and writing values by the wires.

import { $, brief } from "./dom.js";

const SVG = "http://www.w3.org/2000/svg";
const LARGEST_FIT = 1.3;
const frame = $("drawing");

export const handlers = { line() {}, wire() {} };

let svg = null;
/** Pixels for one unit of the drawing, or null to fit it to the frame. */
let zoom = null;
/** Until the user asks to see it all, a large drawing scrolls instead of shrinking beyond reading. */
let smallestFit = 0.4;
/** Each block and wire: its name, shape and box, and a block's line or a wire's label. */
let targets = [];
let chosen = null;
let values = new Map();
let watched = new Map();

function add(parent, tag, attributes) {
  const made = parent.appendChild(document.createElementNS(SVG, tag));
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

export function show(markup, lines) {
  const scrolled = [frame.scrollLeft, frame.scrollTop];
  svg = document.adoptNode(new DOMParser().parseFromString(markup, "image/svg+xml").documentElement);
  svg.querySelector(":scope > title").remove();
  frame.replaceChildren(svg);
  const page = svg.querySelector("g");
  targets = [];
  for (const title of page.querySelectorAll("title")) {
    const [name, outline] = [title.textContent, title.parentNode];
    outline.classList.add("block");
    targets.push({ name, line: lines.get(name), shape: outline });
  }
  for (const [name, paths] of Map.groupBy(page.querySelectorAll("[data-wire]"), (path) => path.dataset.wire)) {
    const d = paths.map((path) => path.getAttribute("d")).join("");
    const band = add(page, "path", { class: "wire", d });
    const label = add(page, "text", { class: "value", "data-value-of": name });
    targets.push({ name, label, shape: band, stretches: paths.flatMap(stretches) });
  }
  for (const target of targets) {
    target.box = target.shape.getBBox();
    target.shape.onclick = () => dragged || activate(target);
    target.shape.onpointerenter = () => choose(target);
    target.shape.onpointerleave = () => choose(null);
  }
  targets.sort((a, b) => a.box.x - b.box.x || a.box.y - b.box.y);
  choose(targets.find((each) => each.name === chosen?.name && !each.label === !chosen.label));
  resize();
  frame.scrollTo(...scrolled);
  showValues(values, watched);
}

/** The straight pieces of a wire, as pairs of points. */
function stretches(path) {
  const points = [...path.getAttribute("d").matchAll(/(-?[\d.]+),(-?[\d.]+)/g)].map(([, x, y]) => [+x, +y]);
  return points.slice(1).map((point, index) => [points[index], point]);
}

const overlap = (a, b) =>
  Math.max(0, Math.min(a.x + a.width, b.x + b.width) - Math.max(a.x, b.x)) *
  Math.max(0, Math.min(a.y + a.height, b.y + b.height) - Math.max(a.y, b.y));

const boxOf = ([[x0, y0], [x1, y1]]) => ({
  x: Math.min(x0, x1) - 2, y: Math.min(y0, y1) - 2, width: Math.abs(x1 - x0) + 4, height: Math.abs(y1 - y0) + 4,
});

/** The boxes by a piece of wire that a label could fill. Those that clear the blocks at its ends are `far`. */
function placesBeside([[x0, y0], [x1, y1]], width, height) {
  return [0.5, 0.25, 0.75].flatMap((part) => {
    const [x, y] = [x0 + part * (x1 - x0), y0 + part * (y1 - y0)];
    const level = (below, far) => ({ x: x - width / 2, y: y + below, width, height, anchor: 0.5, far });
    const upright = (right, anchor) => ({ x: x + right, y: y - height / 2, width, height, anchor, far: false });
    if (Math.abs(y1 - y0) >= 1) return [upright(5, 0), upright(-width - 5, 1)];
    return [level(-height - 4, false), level(4, false), level(19, true), level(-height - 19, true)];
  });
}

/** Put each value beside its wire, where it covers least, and as near to the wire's start as that allows. */
function placeLabels() {
  const size = Math.min(Math.max(11 / scale(), 10), 17);
  const wires = targets.filter((target) => target.label);
  const letters = [...svg.querySelectorAll("text:not(.value)")].map((text) => text.getBBox());
  const taken = [...letters, ...targets.flatMap((target) => target.stretches?.map(boxOf) ?? [target.box])];
  for (const wire of wires) {
    wire.rows = Math.max(wire.label.children.length, 1);
    const [width, height] = [3.4 * size, 1.05 * size * wire.rows];
    const places = wire.stretches.slice(0, 8).flatMap((stretch) => placesBeside(stretch, width, height));
    const { x, y, width: across, height: down } = wire.box;
    const reach = boxOf([[x - width - 5, y - height - 19], [x + across + width + 5, y + down + height + 19]]);
    const near = taken.filter((box) => overlap(box, reach));
    const cost = (place, order) => near.reduce((sum, box) => sum + overlap(box, place), order / 2 + 15 * place.far);
    const costs = places.map(cost);
    const best = places[costs.indexOf(Math.min(...costs))];
    taken.push(best);
    wire.label.setAttribute("transform", `translate(${best.x + best.anchor * width} ${best.y - 0.2 * size})`);
    wire.label.setAttribute("text-anchor", { 0: "start", 0.5: "middle", 1: "end" }[best.anchor]);
    wire.label.setAttribute("font-size", size);
  }
}

function rowsOf(value) {
  if (!value) return [];
  if (value.shape.length > 1) return [value.shape.join("×")];
  const rows = value.entries.map((entry) => brief(entry));
  return rows.length > 3 ? [...rows.slice(0, 2), "…"] : rows;
}

/** Write the wires' values, and colour those that are on the scope. Both are maps by name. */
export function showValues(newValues, colours) {
  [values, watched] = [newValues, colours];
  let moved = false;
  for (const wire of targets.filter((target) => target.label)) {
    const rows = rowsOf(values.get(wire.name));
    wire.label.replaceChildren();
    for (const row of rows) add(wire.label, "tspan", { x: 0, dy: "1.05em" }).textContent = row;
    moved ||= rows.length > 0 && rows.length !== wire.rows;
    wire.shape.classList.toggle("watched", watched.has(wire.name));
    wire.shape.style.setProperty("--trace", watched.get(wire.name) ?? null);
  }
  if (moved) placeLabels();
  describe();
}

function describe() {
  let words = "Click a block for its line, or a wire for the scope.";
  if (chosen) words = `${chosen.label ? "Wire" : "Block"} ${chosen.name}`;
  const value = chosen?.label && values.get(chosen.name);
  if (value) {
    const isCut = value.shape.reduce((a, b) => a * b) > value.entries.length;
    words += ` = ${value.entries.map((entry) => brief(entry, 10)).join(", ")}${isCut ? ", …" : ""}`;
  }
  if ($("pointed").textContent !== words) $("pointed").textContent = $("pointed").title = words;
}

function choose(target) {
  chosen?.shape.classList.remove("chosen");
  chosen = target;
  chosen?.shape.classList.add("chosen");
  describe();
}

function activate(target) {
  if (target.label) handlers.wire(target.name);
  else if (target.line) handlers.line(target.line);
}

function scale() {
  const { width, height } = svg.viewBox.baseVal;
  const fit = Math.min((frame.offsetWidth - 8) / width, (frame.offsetHeight - 8) / height, LARGEST_FIT);
  return zoom ?? Math.max(fit, smallestFit);
}

function resize() {
  if (!svg) return;
  const { width, height } = svg.viewBox.baseVal;
  const factor = scale();
  svg.setAttribute("width", width * factor);
  svg.setAttribute("height", height * factor);
  placeLabels();
}

/** Zoom about a point of the screen, or fit the drawing if there is no factor. */
function zoomBy(factor, point) {
  if (!svg) return;
  const [outer, before] = [frame.getBoundingClientRect(), svg.getBoundingClientRect()];
  const [x, y] = point ?? [outer.x + outer.width / 2, outer.y + outer.height / 2];
  if (!factor) smallestFit = 0.001;
  zoom = factor ? Math.min(Math.max(scale() * factor, 0.02), 4) : null;
  resize();
  const after = svg.getBoundingClientRect();
  const grown = after.width / before.width;
  frame.scrollBy(after.x + (x - before.x) * grown - x, after.y + (y - before.y) * grown - y);
}

$("zoom-in").onclick = () => zoomBy(1.4);
$("zoom-out").onclick = () => zoomBy(1 / 1.4);
$("zoom-fit").onclick = () => zoomBy(null);
new ResizeObserver(() => requestAnimationFrame(resize)).observe(frame, { box: "border-box" });

frame.addEventListener("wheel", (event) => {
  if (!event.ctrlKey && !event.metaKey) return;
  event.preventDefault();
  zoomBy(Math.exp(-event.deltaY / 400), [event.clientX, event.clientY]);
}, { passive: false });

let pressed = null;
let dragged = false;
frame.onpointerdown = (event) => ([pressed, dragged] = [event, false]);
frame.onpointermove = (event) => {
  if (event.buttons !== 1 || !pressed || event.pointerType !== "mouse") return;
  dragged ||= Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY) > 4;
  if (dragged) frame.scrollBy(-event.movementX, -event.movementY);
};

frame.onblur = () => choose(null);
frame.onkeydown = (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  const move = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 }[event.key];
  const factor = { "+": 1.4, "=": 1.4, "-": 1 / 1.4, 0: null }[event.key];
  if (move && targets.length) {
    choose(targets.at(((chosen ? targets.indexOf(chosen) : Math.min(-move, 0)) + move) % targets.length));
    chosen.shape.scrollIntoView({ block: "nearest", inline: "nearest" });
  } else if (factor !== undefined) zoomBy(factor);
  else if (chosen && (event.key === "Enter" || event.key === " ")) activate(chosen);
  else return;
  event.preventDefault();
};
