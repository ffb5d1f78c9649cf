// Step, run, pause and reset, the choice of inputs, and what is on the scope.

import { $, element, offer, say } from "./dom.js";
import * as drawing from "./drawing.js";
import { showScope } from "./plots.js";
import { compute } from "./server.js";

const TEST_SIGNALS = ["step", "impulse", "ramp", "sine", "noise"];
const FRAME_MS = 50;

/** `changed` asks for `simulate` to be called again. */
export const handlers = { changed() {} };

let steps = 0;
let timer = null;
let files = [];
let columns = [];
/** What the user has chosen to feed the diagram and to watch. Until they choose, both follow the diagram. */
let source = null;
let watched = null;
let diagram = null;

const signalKey = (kind, name) => `${kind}:${name}`;
const split = (key) => [key.slice(0, key.indexOf(":")), key.slice(key.indexOf(":") + 1)];
const signals = () => [
  ...diagram.outputs.map((name) => signalKey("output", name)),
  ...diagram.wires.map((name) => signalKey("wire", name)),
];

function onScope() {
  const usual = [
    ...diagram.inputs.slice(0, 1).map((name) => signalKey("wire", name)),
    signalKey("output", diagram.outputs.includes("x") ? "x" : diagram.outputs[0]),
  ];
  return (watched ?? usual).filter((key) => signals().includes(key));
}

export function toggle(kind, name) {
  const [key, now] = [signalKey(kind, name), onScope()];
  watched = now.includes(key) ? now.filter((other) => other !== key) : [...now, key];
  handlers.changed();
}

export function offerFiles(names, first) {
  files = names;
  if (first) source = signalKey("file", first);
}

function offerChoices() {
  offer($("source"), [
    ...(diagram.has_signal_model ? [["model:", "Signal model"]] : []),
    ...TEST_SIGNALS.map((kind) => [`${kind}:`, kind[0].toUpperCase() + kind.slice(1)]),
    ...files.map((name) => [signalKey("file", name), name]),
  ], source);
  $("source").parentNode.hidden = !diagram.inputs.length;
  $("seed-label").hidden = !diagram.inputs.length || !["model:", "noise:"].includes($("source").value);
  const others = signals().filter((key) => !onScope().includes(key));
  offer($("signal"), [["", "Add signal"], ...others.map((key) => [key, split(key).join(" ")])], "");
}

/** Show the present step of a diagram that has been checked and drawn. */
export async function simulate(checked) {
  if (checked.continuous !== Boolean(diagram?.continuous)) {
    [$("window").value, $("speed").value] = checked.continuous ? [2000, 200] : [100, 20];
  }
  diagram = checked;
  offerChoices();
  const [kind, file] = split($("source").value);
  const named = (wanted) => onScope().map(split).filter(([each]) => each === wanted).map(([, name]) => name);
  const request = {
    design: diagram.design,
    source: { kind, file, columns, seed: $("seed").validity.valid ? +$("seed").value : 0 },
    steps,
    window: +$("window").value,
    wires: diagram.wires,
    scope: named("wire"),
    outputs: named("output"),
  };
  let frame = await compute("simulate", request);
  if (frame.offline) return pause();
  const hasEnded = !frame.error && frame.steps < request.steps;
  if (frame.error || hasEnded) pause();
  // Staying one step past the end keeps the message up when the scope is next brought up to date.
  if (hasEnded && steps >= request.steps) steps = frame.steps + 1;
  if (frame.interrupted) steps = 0;
  const problem = frame.error || (frame.stopped && `The run cannot go on: ${frame.stopped}`);
  say("halted", problem || [...(hasEnded ? ["The record ends here."] : []), ...frame.warnings].join("\n"));
  $("halted").classList.toggle("mild", !problem);
  if (frame.error) frame = { steps: 0, start: 0, traces: [], values: [] };
  $("clock").textContent = frame.steps ? `k = ${frame.steps - 1}` : "Ready";
  const lines = showScope(frame, request.window);
  showLegend(lines);
  showColumns(frame);
  const colours = lines.filter((line) => line.trace.kind === "wire").map((line) => [line.trace.name, line.colour]);
  drawing.showValues(new Map(frame.values), new Map(colours.reverse()));
}

/** Fill an element only if what it shows has changed, so that a click or the focus is not lost in a run. */
function fill(id, contents, make) {
  if ($(id).dataset.shows !== JSON.stringify(contents)) $(id).replaceChildren(...contents.map(make));
  $(id).dataset.shows = JSON.stringify(contents);
}

function showLegend(lines) {
  fill("traces", lines.map(({ trace, name, colour }) => [trace.kind, trace.name, name, colour]), ([kind, signal, name, colour]) => {
    const chip = element(kind === "truth" ? "span" : "button", { className: `trace ${kind}` }, name);
    chip.style.setProperty("--trace", colour);
    if (kind !== "truth") {
      chip.title = chip.ariaLabel = `Take the ${kind} ${signal} off the scope`;
      chip.onclick = () => {
        toggle(kind, signal);
        $("signal").focus();
      };
    }
    return chip;
  });
}

function showColumns({ entries = [], names, columns: used }) {
  fill("columns", entries.map((entry) => [entry, names]), ([entry]) => {
    const select = element("select");
    offer(select, [...names.map((name) => [name, name]), ["", "(zero)"]]);
    select.onchange = () => {
      columns = [...$("columns").querySelectorAll("select")].map((each) => each.value);
      handlers.changed();
    };
    return element("label", {}, `${entry} from `, select);
  });
  $("columns").querySelectorAll("select").forEach((select, index) => (select.value = used[index]));
}

function pause() {
  clearInterval(timer);
  timer = null;
  $("run").textContent = "Run";
}

function goTo(count) {
  pause();
  steps = count;
  handlers.changed();
}

export const step = () => goTo(steps + 1);
export const reset = () => goTo(0);

export function runOrPause() {
  if (timer) return pause();
  let owed = 1;
  $("run").textContent = "Pause";
  timer = setInterval(() => {
    owed += (+$("speed").value * FRAME_MS) / 1000;
    if (!$("busy").hidden) owed = 0;
    if (owed < 1) return;
    steps += Math.floor(owed);
    owed %= 1;
    handlers.changed();
  }, FRAME_MS);
}

$("run").onclick = runOrPause;
$("step").onclick = step;
$("reset").onclick = reset;
$("seed").onchange = $("window").onchange = () => handlers.changed();
$("signal").onchange = () => toggle(...split($("signal").value));
$("source").onchange = () => {
  [source, columns] = [$("source").value, []];
  reset();
};
