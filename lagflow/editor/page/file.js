// Keeping the text, the file on disk and the browser's copy of unsaved text in step.

import { $, download, notify } from "./dom.js";
import { ask } from "./server.js";
import * as text from "./text.js";

/** The file as it was last read or written. Its version is null if it does not exist. */
let disk;
/** The file as another program has left it, while the user has not chosen between that and the text. */
let theirs = null;
let name, draftKey;
let last = Promise.resolve();

/** A look at the disk must not overlap a save, or it would take our own writing for another program's. */
const inTurn = (task) => (last = last.then(task, task));
const isChanged = () => text.contents() !== disk.text;

function storedDraft() {
  try {
    return JSON.parse(localStorage.getItem(draftKey));
  } catch {
    return null;
  }
}

let ownDraft = null;

function update() {
  const changed = isChanged();
  $("saved").textContent = disk.version === null ? "New file" : changed ? "Unsaved" : "Saved";
  $("saved").classList.toggle("changed", changed || disk.version === null);
  $("conflict").hidden = !theirs;
  document.title = `${changed ? "• " : ""}${name} – lagflow`;
  try {
    if (changed) localStorage.setItem(draftKey, JSON.stringify({ text: text.contents(), disk }));
    else if (storedDraft()?.text === ownDraft) localStorage.removeItem(draftKey); // Another tab's draft stays.
    ownDraft = text.contents();
  } catch {
    // Storage is full or forbidden. Leaving the page still asks first.
  }
}

function adopt(file) {
  [disk, theirs] = [{ text: file.text, version: file.version }, null];
  text.replace(file.text);
  update();
}

async function look() {
  const { version, error } = await ask("version");
  if (error || version === (theirs ?? disk).version) return;
  const file = await ask("open");
  if (file.error) {
    if (!file.offline) notify(file.error);
    return;
  }
  if (file.version === null) [disk, theirs] = [{ text: disk.text, version: null }, null];
  else if (!isChanged() || file.text === text.contents()) adopt(file);
  else if (file.text === disk.text) [disk, theirs] = [{ text: file.text, version: file.version }, null];
  else theirs = file;
  update();
}

export const save = (overwrite = false) =>
  inTurn(async () => {
    const written = text.contents();
    const answer = await ask("save", { text: written, version: (overwrite && theirs ? theirs : disk).version });
    if (answer.conflict) {
      await look();
      if (theirs) $("take-theirs").focus();
    } else if (answer.error) {
      if (!answer.offline) notify(answer.error);
    } else {
      [disk, theirs] = [{ text: written, version: answer.version }, null];
      update();
    }
  });

/** Start the editor on the file, or on text that an earlier page left unsaved. */
export async function open(file, onChange) {
  [name, draftKey] = [file.name, `lagflow:${file.path}`];
  disk = { text: file.text, version: file.version };
  const draft = storedDraft();
  $("name").textContent = name;
  $("name").title = file.path;
  await text.open(file.text, name, () => {
    update();
    onChange();
  });
  ownDraft = draft?.text;
  if (draft && draft.text !== file.text) {
    disk = draft.disk;
    text.replace(draft.text);
    notify("Your unsaved text has been restored. Undo in the text goes back to the file.");
  }
  update();
  const watch = () => inTurn(look).then(() => setTimeout(watch, 1000));
  watch();
  $("keep-mine").onclick = () => save(true);
  $("take-theirs").onclick = () => adopt(theirs);
  $("rescue").onclick = () => download(name, text.contents());
  addEventListener("beforeunload", (event) => isChanged() && event.preventDefault());
}
