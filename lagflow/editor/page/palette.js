// The dialog that finds a type of block and shows its help.

import { $, element, offer } from "./dom.js";

export const handlers = { insert() {} };

let kinds = [];

export function offerKinds(all) {
  kinds = all;
}

const withCode = (words) => words.split("`").map((part, index) => (index % 2 ? element("code", {}, part) : part));

function explain() {
  const kind = kinds.find((each) => each.type === $("kinds").value);
  $("insert").disabled = !kind;
  if (!kind) return $("about").replaceChildren("No block matches.");
  const keys = kind.keys.flatMap(([name, words]) => [element("dt", {}, name), element("dd", {}, ...withCode(words))]);
  const paragraphs = kind.about.map((paragraph) => element("p", {}, ...withCode(paragraph)));
  $("about").replaceChildren(element("h2", {}, kind.type), ...paragraphs, element("dl", {}, ...keys));
}

/** Types whose name matches come before those whose help does. */
function search() {
  const word = $("search").value.trim().toLowerCase();
  const matches = new Set([
    ...kinds.filter((kind) => kind.type.startsWith(word)),
    ...kinds.filter((kind) => `${kind.type} ${kind.about}`.toLowerCase().includes(word)),
  ]);
  offer($("kinds"), [...matches].map((kind) => [kind.type, kind.type]), null);
  explain();
}

function insert() {
  if (!$("kinds").value) return;
  $("palette").close();
  handlers.insert($("kinds").value);
}

export function open() {
  $("search").value = "";
  search();
  $("palette").showModal();
}

$("add").onclick = open;
$("search").oninput = search;
$("kinds").onchange = explain;
$("insert").onclick = $("kinds").ondblclick = insert;
$("search").onkeydown = $("kinds").onkeydown = (event) => {
  const move = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (event.key === "Enter") insert();
  else if (move) {
    $("kinds").selectedIndex = Math.max(0, Math.min($("kinds").selectedIndex + move, $("kinds").length - 1));
    explain();
  } else return;
  event.preventDefault();
};
