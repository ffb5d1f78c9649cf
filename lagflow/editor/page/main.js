// From a change on the page to its results: check the diagram, draw it, then simulate it.

import { $, download, notify, offer, say } from "./dom.js";
import * as drawing from "./drawing.js";
import * as file from "./file.js";
import * as palette from "./palette.js";
import { showPoles } from "./plots.js";
import { ask, compute, secondsBusy } from "./server.js";
import * as simulation from "./simulation.js";
import * as sliders from "./sliders.js";
import * as text from "./text.js";

const TYPING_MS = 150;
/** Work that has gone on for so many seconds is stopped when the diagram changes. */
const PATIENCE = 8;

/** The positions of sliders that are being dragged, or whose params the text does not set. */
const settings = new Map();
/** The stages that are out of date. */
const due = new Set();
/** The last design that loaded, with what the server said of it. */
let good = null;
let isWorking = false;
let typing;

const design = () => ({
  text: text.contents(),
  model: $("model").value,
  settings: Object.fromEntries(settings),
  precision: $("precision").value,
  input_range: $("range").valueAsNumber > 0 ? $("range").valueAsNumber : +$("range").defaultValue,
});
const view = () => ({ gains: $("gains").checked, fold: $("fold").checked });

/** Bring some stages up to date. One request runs at a time, and changes made meanwhile are taken together. */
async function refresh(...stages) {
  for (const stage of stages) due.add(stage);
  if (stages.includes(check) && secondsBusy() > PATIENCE) ask("stop");
  if (isWorking) return;
  isWorking = true;
  document.body.ariaBusy = true;
  try {
    while (due.size) {
      for (const stage of [check, draw, simulate, redraw]) {
        if (due.delete(stage) && (good || stage === check)) await stage();
      }
    }
  } finally {
    isWorking = false;
    document.body.ariaBusy = false;
  }
}

async function check() {
  const asked = design();
  const answer = await compute("check", asked);
  if (answer.offline) return;
  if (asked.text === text.contents()) text.showError(answer.error, answer.line);
  $("stale").hidden = !(answer.error && good);
  document.body.classList.toggle("stale", Boolean(answer.error));
  if (answer.error) {
    if (!good) $("verdict").textContent = "Not checked";
    return;
  }
  // A number that moves leaves the blocks as they are, so its plots need not wait for the drawing.
  const outline = JSON.stringify([
    { ...asked, settings: null },
    answer.loops.map((loop) => loop.verdict),
    answer.sliders.filter(({ kind }) => kind === "whole" || kind === "switch").map(({ value }) => value),
  ]);
  due.add(outline === good?.outline ? redraw : draw).add(simulate);
  good = { ...answer, design: asked, outline, wires: good?.wires ?? [] };
  $("verdict").textContent = answer.verdict[0].toUpperCase() + answer.verdict.slice(1);
  $("verdict").className = answer.verdict;
  showReport(answer);
  showPoles(answer.loops, answer.continuous);
  if (!due.has(check)) sliders.show(answer.sliders, settings);
}

/** The report is folded behind a warning, or else behind what it says of the worst loop. */
function showReport({ verdict, report, warnings, loops }) {
  const remarks = warnings.map((warning) => `Warning: ${warning}`);
  const worst = report.match(new RegExp(`^ +${verdict} +.*\\n((?: {6,}.*\\n?)+)`, "im"))?.[1];
  const alike = loops.filter((loop) => loop.verdict === verdict).length;
  const gist = alike > 1 ? `${alike} loops are ${verdict}.` : (worst ?? report.slice(report.indexOf("\n") + 1));
  $("summary").textContent = remarks[0] ?? gist;
  $("report").textContent = [...remarks, report].join("\n");
  $("findings").hidden = false;
}

async function draw() {
  const answer = await compute("draw", { design: good.design, ...view() });
  if (answer.offline) return;
  say("undrawn", answer.error && `This version is not drawn: ${answer.error}`);
  if (answer.interrupted) due.delete(simulate);
  if (!answer.error) drawing.show(answer.svg, new Map(answer.lines));
  if (String(answer.wires ?? []) !== String(good.wires) && !answer.interrupted) due.add(simulate);
  good.wires = answer.wires ?? [];
}

/** Draw once a slider has come to rest. */
async function redraw() {
  await new Promise((resolve) => setTimeout(resolve, 30));
  if (due.has(check)) due.add(redraw);
  else await draw();
}

const simulate = () => simulation.simulate(good);

/** Have the server change the text, unless it has been typed in meanwhile. */
async function rewrite(action, request) {
  for (;;) {
    const before = text.contents();
    const answer = await ask(action, { text: before, ...request });
    if (answer.error) {
      if (!answer.offline) notify(`The text was left as it is: ${answer.error}`);
      return answer;
    }
    if (before === text.contents()) {
      text.replace(answer.text);
      return answer;
    }
  }
}

function goTo(line) {
  if (document.body.classList.contains("enlarged")) $("enlarge").click();
  text.goTo(line);
}

let writing = Promise.resolve();

sliders.handlers.move = ({ name, value }) => {
  settings.set(name, value);
  refresh(check);
};
sliders.handlers.release = ({ name, value, given }) => {
  settings.set(name, value);
  if (given) return refresh(check);
  writing = writing.then(async () => {
    if (settings.get(name) !== value) return;
    await rewrite("set_param", { name, value });
    if (settings.get(name) === value) settings.delete(name);
    clearTimeout(typing);
    refresh(check);
  });
};
sliders.handlers.restore = ({ name }) => {
  settings.delete(name);
  refresh(check);
};
palette.handlers.insert = async (type) => {
  const { line } = await rewrite("add_block", { type, line: text.cursorLine() });
  if (line) goTo(line);
};
drawing.handlers.line = goTo;
drawing.handlers.wire = (name) => simulation.toggle("wire", name);
simulation.handlers.changed = () => refresh(simulate);

$("gains").onchange = $("fold").onchange = () => refresh(draw);
$("precision").onchange = $("range").onchange = () => {
  $("range-label").hidden = !$("precision").value.startsWith("fixed");
  refresh(check);
};
$("model").onchange = () => {
  settings.clear();
  refresh(check);
};
$("stop").onclick = () => {
  due.clear();
  ask("stop");
};
$("enlarge").onclick = () => ($("enlarge").ariaPressed = document.body.classList.toggle("enlarged"));
$("help").onclick = () => $("keys").showModal();

for (const button of document.querySelectorAll("[data-download]")) {
  button.onclick = async () => {
    const suffix = button.dataset.download;
    const answer = await compute("download", { design: design(), ...view(), suffix });
    if (answer.offline) return;
    notify(answer.error ? `Nothing was downloaded: ${answer.error}` : answer.warnings.join("\n"));
    if (!answer.error) download(`${$("name").textContent.replace(/\.\w+$/, "")}.${suffix}`, answer.text);
  };
}

function setWidth(percent) {
  $("divider").ariaValueNow = Math.round(Math.min(Math.max(percent, 15), 70) * 10) / 10;
  document.documentElement.style.setProperty("--left", `${$("divider").ariaValueNow}%`);
}
$("divider").onpointerdown = (event) => {
  event.preventDefault();
  $("divider").setPointerCapture(event.pointerId);
};
$("divider").onpointermove = (event) =>
  $("divider").hasPointerCapture(event.pointerId) && setWidth((100 * event.clientX) / innerWidth);
$("divider").onkeydown = (event) =>
  setWidth(+$("divider").ariaValueNow + ({ ArrowLeft: -2, ArrowRight: 2 }[event.key] ?? 0));

const save = () => writing.then(() => file.save());
const SHORTCUTS = { s: save, k: palette.open, Enter: simulation.runOrPause, ".": simulation.step, ",": simulation.reset };
$("save").onclick = save;
addEventListener("keydown", (event) => {
  if (!(event.ctrlKey || event.metaKey) || event.altKey || !SHORTCUTS[event.key]) return;
  event.preventDefault();
  event.stopPropagation();
  if (!document.querySelector("dialog[open]")) SHORTCUTS[event.key]();
}, { capture: true });

/** Other programs may have changed the files around this one. */
async function lookAround(start = {}) {
  const choices = await compute("choices");
  if (choices.interrupted) return lookAround(start);
  if (choices.error) return;
  offer($("model"), [["", "From the text"], ...choices.models.map((name) => [name, name])], start.model);
  simulation.offerFiles(choices.files, start.file);
  palette.offerKinds(choices.palette);
  refresh(check);
}

const opened = await ask("open");
if (opened.error) notify(opened.error);
else {
  offer($("model"), [[opened.model, opened.model || "From the text"]]);
  await file.open(opened, () => {
    clearTimeout(typing);
    document.body.ariaBusy = true;
    typing = setTimeout(() => refresh(check), TYPING_MS);
  });
  await lookAround(opened);
  addEventListener("focus", () => secondsBusy() || lookAround());
  addEventListener("reconnected", () => lookAround());
}
