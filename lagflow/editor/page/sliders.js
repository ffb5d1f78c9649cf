// A slider for each numeric param, or for each entry of a matrix.

import { $, element } from "./dom.js";

/** `move` is called while one is dragged, `release` at the end, and `restore` to drop an unsaved position. */
export const handlers = { move() {}, release() {}, restore() {} };

const GIVEN = "The model or the command line sets this param, whatever the text says.";

let rows = new Map();

function limits(kind, value) {
  if (kind === "whole") return { min: Math.min(0, 2 * value), max: Math.max(20, 2 * Math.abs(value)), step: 1 };
  // A gain below one can go past one, where a loop becomes unstable.
  const size = Math.abs(value) || 1;
  const max = +(size > 1 ? 4 * size : 2 * 10 ** Math.ceil(Math.log10(size))).toPrecision(1);
  const step = +`1e${Math.floor(Math.log10(max)) - 2}`;
  return { min: kind === "variance" ? 0 : -max, max, step };
}

function withEntry(value, [index, ...rest], number) {
  return index === undefined ? number : value.with(index, withEntry(value[index], rest, number));
}

function makeRow(id, label, entry, isSwitch) {
  const row = { box: element("input", { id, type: isSwitch ? "checkbox" : "number" }) };
  const report = (handler, number) => {
    row.param.value = withEntry(row.param.value, entry, number);
    handler(row.param);
  };
  row.given = element("small", { title: GIVEN }, "Not from the text");
  row.restore = element("button", {
    textContent: "Not saved ×",
    title: `${GIVEN} Click to restore it.`,
    onclick: () => handlers.restore(row.param),
  });
  row.box.onchange = () => {
    const number = isSwitch ? row.box.checked : row.box.valueAsNumber;
    if (row.box.validity.valid && !Number.isNaN(number)) report(handlers.release, number);
  };
  if (!isSwitch) {
    row.slider = element("input", { type: "range", ariaLabel: label });
    row.slider.oninput = () => report(handlers.move, (row.box.value = row.slider.valueAsNumber));
    row.slider.onchange = () => report(handlers.release, row.slider.valueAsNumber);
  }
  const parts = [element("label", { htmlFor: id, title: label }, label), row.slider ?? "", row.box];
  row.element = element("div", {}, ...parts, element("span", {}, row.given, row.restore));
  return row;
}

let made = 0;

/** Rows that stay are kept as they are, so that a drag or the focus survives. */
export function show(params, settings) {
  const before = rows;
  rows = new Map();
  for (const param of params) {
    if (settings.has(param.name)) param.value = settings.get(param.name);
    for (const entry of param.entries) {
      const label = param.name + (param.entries.length > 1 ? `[${entry}]` : "");
      const key = JSON.stringify([param.name, entry, label, param.kind]);
      const row = before.get(key) ?? makeRow(`param-${made++}`, label, entry, param.kind === "switch");
      const value = entry.reduce((part, index) => part[index], param.value);
      rows.set(key, Object.assign(row, { param }));
      row.restore.hidden = !(param.given && settings.has(param.name));
      row.given.hidden = !param.given || !row.restore.hidden;
      if (!row.slider) {
        row.box.checked = value;
        continue;
      }
      const { min, max, step } = row.slider;
      const fits = max !== "" && +min <= value && value <= +max && (!value || Math.abs(value) >= +step);
      const restsAtEnd = value && (value === +max || value === +min) && !settings.has(param.name);
      if (!fits || restsAtEnd) Object.assign(row.slider, limits(param.kind, value));
      row.slider.value = value;
      row.box.step = param.kind === "whole" ? 1 : "any";
      if (document.activeElement !== row.box) row.box.value = value;
    }
  }
  if ([...rows.keys()].join() !== [...before.keys()].join()) {
    const focused = document.activeElement;
    $("sliders").replaceChildren(...[...rows.values()].map((row) => row.element));
    if ($("sliders").contains(focused)) focused.focus();
  }
}
