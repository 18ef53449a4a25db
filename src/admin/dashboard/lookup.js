// Looking a URL up, and purging it.

import * as api from "./api.js";
import { REASONS } from "./panels.js";
import { byId, counted, duration, input, make, sentence, size } from "./show.js";

/** @param {string} url */
export function lookUp(url) {
  input("url").value = url;
  return report(async () => describe(await api.lookUp(url.includes("://") ? url : `http://${url.trim()}`)));
}

/** @param {() => Promise<Node[]>} work */
async function report(work, silence = "The proxy does not answer.") {
  const failure = (/** @type {unknown} */ error) => [
    make("p", "error", error instanceof api.Refusal ? `${sentence(error.message)}.` : silence),
  ];
  byId("found").replaceChildren(...(await work().catch(failure)));
}

/** @param {string} tone @param {string} text @param {...Node} actions */
const verdict = (tone, text, ...actions) => make("div", "verdict", make("span", `dot ${tone}`, text), ...actions);

/** @param {string[][]} pairs */
const facts = (pairs) =>
  make("dl", "", ...pairs.flatMap(([name, value]) => [make("dt", "", name), make("dd", "", value)]));

/** @param {api.Found} found */
function describe({ url, key, never_stored, remembered, variants, partial }) {
  const subject = make("p", "quiet", key === url ? url : `Under the key ${key}`);
  if (!variants.length && !partial.length) {
    const memory = remembered ? "It was asked for before, so the URL cache remembers it." : "";
    const why = never_stored ? REASONS[never_stored][1] : memory;
    return [verdict("other", never_stored ? "Never cached" : "Not in the cache"), subject, make("p", "note", why)];
  }
  const button = make("button", "danger", "Purge");
  button.onclick = () =>
    report(
      async () => [verdict("good", `Purged ${counted((await api.purge(url)).purged, "object")}`), subject],
      "The proxy does not answer, so the purge may not have finished.",
    );
  const title = variants.length > 1 ? `In the cache, as ${variants.length} variants` : "In the cache";
  const parts = partial.map(({ held_bytes: held, bytes }) => facts([["Parts", `${size(held)} of ${size(bytes)}`]]));
  const found = verdict("good", variants.length ? title : "Partly in the cache", button);
  return [found, subject, ...variants.flatMap(variant), ...parts];
}

/** @param {api.Variant} stored */
function variant({ status, bytes, in_memory, on_disk, age_seconds, ttl_seconds, headers }) {
  return [
    facts([
      ["Held", in_memory && on_disk ? "in RAM and on disk" : in_memory ? "in RAM alone" : "on disk"],
      ["Response", `${status}, ${size(bytes)}`],
      ["Age", duration(age_seconds)],
      ttl_seconds > 0 ? ["Fresh for", duration(ttl_seconds)] : ["Stale for", duration(-ttl_seconds)],
    ]),
    make("details", "", make("summary", "", "Headers"), facts(headers)),
  ];
}
