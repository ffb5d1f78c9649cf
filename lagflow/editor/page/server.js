// Requests to the server, and what the page shows while it is busy or out of reach.

import { $ } from "./dom.js";

const OFFLINE = "The connection to lagflow is lost. You can go on typing: this browser keeps your text.";
const REFUSED = "lagflow has been started again. Open the new address that it printed; your text will be there.";
const waiting = new Set();

/** The answer, which has an `error` if there is no result. It never throws. */
export async function ask(action, request = {}) {
  let trouble = OFFLINE;
  try {
    const response = await fetch(`api/${action}`, { method: "POST", body: JSON.stringify(request) });
    if (response.status === 403) trouble = REFUSED;
    const answer = await response.json();
    if (!$("offline").hidden) {
      $("offline").hidden = true;
      dispatchEvent(new Event("reconnected"));
    }
    return answer;
  } catch {
    if ($("offline-text").textContent !== trouble) $("offline-text").textContent = trouble;
    $("offline").hidden = false;
    return { error: trouble, offline: true };
  }
}

/** The same, for work that may take long and can be stopped. */
export async function compute(action, request) {
  const job = { since: performance.now() };
  const timer = setTimeout(() => ($("busy").hidden = false), 1000);
  waiting.add(job);
  const answer = await ask(action, request);
  waiting.delete(job);
  clearTimeout(timer);
  if (!waiting.size) $("busy").hidden = true;
  return answer;
}

export const secondsBusy = () => Math.max(0, ...[...waiting].map((job) => (performance.now() - job.since) / 1000));
