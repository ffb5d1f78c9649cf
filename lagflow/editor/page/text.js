// The text editor.

import * as CM from "./codemirror/index.js";
import { $ } from "./dom.js";

const markLine = CM.StateEffect.define();
const wrongLine = CM.StateField.define({
  create: () => CM.Decoration.none,
  update(marks, change) {
    const effect = change.effects.find((each) => each.is(markLine));
    return effect ? effect.value : marks.map(change.changes);
  },
  provide: (field) => CM.EditorView.decorations.from(field),
});

let view;

export async function open(text, name, onChange) {
  const language = CM.languages.find((each) => each.name === (/\.json$/i.test(name) ? "JSON" : "YAML"));
  const extensions = [
    CM.basicSetup,
    await language.load(),
    wrongLine,
    CM.EditorView.lineWrapping,
    CM.EditorView.contentAttributes.of({ "aria-label": "The diagram's text" }),
    CM.EditorView.updateListener.of((update) => update.docChanged && onChange()),
  ];
  view = new CM.EditorView({ doc: text, extensions, parent: $("text") });
}

export const contents = () => view.state.doc.toString();
export const cursorLine = () => view.state.doc.lineAt(view.state.selection.main.head).number;
const lineAt = (number) => view.state.doc.line(Math.max(1, Math.min(number, view.state.doc.lines)));

/** Change only the part that differs, so that the cursor stays and the change can be undone. */
export function replace(text) {
  const old = contents();
  let [from, kept] = [0, 0];
  const shorter = Math.min(old.length, text.length);
  while (from < shorter && old[from] === text[from]) from++;
  while (kept < shorter - from && old.at(-1 - kept) === text.at(-1 - kept)) kept++;
  const changes = { from, to: old.length - kept, insert: text.slice(from, text.length - kept) };
  if (old !== text) view.dispatch({ changes, annotations: CM.isolateHistory.of("full") });
}

export function goTo(number) {
  const line = lineAt(number);
  const anchor = line.from + Math.max(line.text.search(/\S/), 0);
  view.dispatch({ selection: { anchor }, effects: CM.EditorView.scrollIntoView(anchor, { y: "center" }) });
  view.focus();
}

/** Show an error at its line, or none. */
export function showError(message, number) {
  const mark = CM.Decoration.line({ class: "wrong", attributes: { title: message } });
  view.dispatch({ effects: markLine.of(CM.Decoration.set(number ? [mark.range(lineAt(number).from)] : [])) });
  $("error").textContent = message ?? "";
  $("error").hidden = !message;
  $("error").onclick = () => number && goTo(number);
}
