// Making elements. Whatever a user wrote goes in as text, never as markup.

export const $ = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Show a message in an element, or hide the element if there is none. */
export function say(id, message) {
  if ($(id).textContent !== (message ?? "")) $(id).textContent = message ?? "";
  $(id).hidden = !message;
}

export function notify(message) {
  $("notice-text").textContent = message;
  $("notice").hidden = !message;
}

/** Give a select new [value, label] pairs, and keep its choice if that is still there. */
export function offer(select, pairs, choice = select.value) {
  const present = [...select.options].map((option) => [option.value, option.textContent]);
  if (JSON.stringify(present) !== JSON.stringify(pairs)) {
    select.replaceChildren(...pairs.map(([value, label]) => new Option(label, value)));
  }
  select.value = pairs.some(([value]) => value === choice) ? choice : pairs[0]?.[0];
}

export function download(name, text) {
  const link = element("a", { download: name, href: URL.createObjectURL(new Blob([text])) });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

/** A number in few characters. The server sends NaN and infinity as text. */
export function brief(number, digits = 3) {
  if (typeof number === "string") return number;
  const size = Math.abs(number);
  const plain = +number.toPrecision(Math.min(Math.max(digits, size.toFixed().length), 17));
  const text = size && (size < 1e-3 || size >= 1e6) ? number.toExponential(digits - 1) : `${plain}`;
  return text.replace(/\.?0*e\+?/, "e").replace(/^-/, "−");
}

$("dismiss").onclick = () => notify("");
for (const button of document.querySelectorAll("[data-close]")) button.onclick = () => button.closest("dialog").close();
