// Each function fills one part of the page from one answer of the API.

import {
  bar, byId, clock, count, counted, duration, make, percent, rounded, say, sentence, share, size, titled,
} from "./show.js";

/** @typedef {import("./api.js").Status} Status */

const RANKED = 6;
const LISTED = 15;

/** @type {Record<string, [tone: string, label: string]>} */
const RESULTS = {
  "memory-hit": ["memory", "RAM hit"],
  "disk-hit": ["disk", "Disk hit"],
  shared: ["memory", "Shared download"],
  revalidated: ["memory", "Revalidated"],
  "stale-on-error": ["warn", "Stale, origin failed"],
  miss: ["origin", "Miss"],
  "not-stored": ["origin", "Not cached"],
  failed: ["bad", "Failed"],
  tunnel: ["other", "Tunnel"],
  denied: ["bad", "Denied"],
  local: ["other", "Local"],
};

/** @type {Record<string, [label: string, explanation: string]>} */
export const REASONS = {
  "uncacheable-url": ["Dynamic URL", "The URL contains a word from cache.uncacheable, such as “?”."],
  "never-cache-rule": ["A rule says never", "A [[cache.rule]] with cache = false matches."],
  "too-large": ["Too large", "The body is over cache.max_object. A rule can raise that for some URLs."],
  "first-sight": ["Seen only once", "It is too large for RAM, and goes to disk when it is asked for again."],
  "no-store": ["Marked no-store", "The request or the response forbids storing."],
  private: ["Marked private", "The origin meant the response for one user."],
  authorization: ["Needs a login", "The request carried credentials for the origin."],
  "set-cookie": ["Sets a cookie", "The response sets a cookie and is not marked for sharing."],
  "no-lifetime": ["No lifetime", "The response has neither a lifetime nor a validator."],
  status: ["Uncacheable status", "Responses with this status are not stored."],
  method: ["Not a GET", "Only responses to GET are stored."],
  partial: ["Partial content", "Only a range of the object was fetched."],
  "vary-star": ["Varies on anything", "The response says Vary: *, so no later request can match it."],
  "signed-redirect": ["Signed redirect", "It points to a link whose signature will expire."],
  "request-body": ["GET with a body", "The response may depend on the body of the request."],
  "connection-login": ["NTLM or Negotiate", "The connection to the origin belongs to one user."],
  "ambiguous-framing": ["Ambiguous length", "The origin gave the length of the body in two ways."],
  "rewritten-key": ["Rewritten key", "Only a 200 is stored under a key that a rule rewrote."],
  "wrong-digest": ["Wrong digest", "The body does not have the hash that its URL states."],
  "no-room": ["No room", "No space could be had for it at the time."],
  tunnel: ["HTTPS tunnel", "The proxy cannot see into a tunnel. tls.intercept opens those of chosen domains."],
};

/** @param {string} text @param {string} tone @param {string} notice */
export function health(text, tone, notice) {
  say("health", text);
  say("notice", notice);
  byId("health").className = `pill ${tone}`;
  Object.assign(byId("notice"), { className: `notice ${tone}`, hidden: !notice });
}

/** @param {Status} status */
export function header({ problems, notices, indexing, name, version, uptime_seconds }) {
  if (problems.length) health("Degraded", "warn", [...problems, ...notices].join(" "));
  else if (notices.length) health("Clients need attention", "warn", notices.join(" "));
  else health(indexing ? "Healthy, indexing the disk" : "Healthy", "good", "");
  say("about", [name, `version ${version}`, `up ${duration(uptime_seconds)}`].filter(Boolean).join(" · "));
  document.title = name ? `${name} · Reprise` : "Reprise";
}

/** @param {string} id @param {string} title @param {string} value A number and its unit. @param {string} remark */
function figure(id, title, value, remark) {
  const [number, unit = ""] = value.split(" ");
  const big = make("p", "figure", number, make("small", "", unit));
  byId(id).replaceChildren(make("h2", "", title), big, make("p", "quiet", remark));
}

/** @param {Status} status @param {import("./api.js").Point[]} points Of the last five minutes. */
export function figures({ traffic, disk, disk_writes: writes, connections, results }, points) {
  const sent = `${percent(traffic.byte_hit_ratio)} of the ${size(traffic.bytes)} served`;
  figure("saved", "Traffic saved", size(traffic.hit_bytes), sent);
  const ratio = traffic.requests ? `${(traffic.hit_ratio * 100).toFixed(1)} %` : "–";
  figure("hits", "Hit ratio", ratio, `${count(traffic.hits)} of ${counted(traffic.requests, "request")}`);
  const spared = percent(share(writes.avoided_bytes, writes.avoided_bytes + writes.bytes));
  const remark = disk.capacity ? `${spared} spared, ${size(writes.bytes)} written` : "There is no disk tier";
  figure("avoided", "Disk writes avoided", size(writes.avoided_bytes), remark);
  let [requests, seconds] = [0, 0];
  for (const point of points.slice(-5)) {
    requests += point.memory_hits + point.disk_hits + point.origin_requests + point.other_requests;
    seconds += point.seconds;
  }
  const trouble = `${count(results.failed.requests)} failed · ${count(results.denied.requests)} denied`;
  const rate = `${rounded(share(requests, seconds))} /s`;
  figure("load", "Requests now", rate, `${counted(connections, "connection")} · ${trouble}`);
}

/** @param {Status} status */
export function tiers({ memory, disk, folders, url_cache: urls, admission }) {
  /** @type {(name: string, tone: string, used: number, all: number, unit: typeof size, remark: string) => Node} */
  const gauge = (name, tone, used, all, unit, remark) => {
    const amount = all ? [make("b", "", unit(used)), ` of ${unit(all)}`] : ["off"];
    const foot = make("div", "row quiet", make("span", "", remark), make("span", "", percent(share(used, all))));
    const head = make("div", "row", make("b", "", name), make("span", "quiet", ...amount));
    return make("div", "", head, bar([tone, share(used, all)]), all ? foot : "");
  };
  const tier = (/** @type {string} */ name, /** @type {string} */ tone, /** @type {Status["disk"]} */ of) =>
    gauge(name, tone, of.used, of.capacity, size, `${counted(of.objects, "object")} · ${of.policy}`);
  say("admission", `${admission} admission`);
  byId("tiers").replaceChildren(
    tier("RAM", "memory", memory),
    tier("Disk", "disk", disk),
    ...(folders.length > 1 ? folders : []).map(({ dir, used, capacity, failing }) =>
      gauge(dir, failing ? "bad" : "disk", used, capacity, size, failing ? "Failing" : "A cache folder")),
    gauge("URL cache", "other", urls.entries, urls.capacity, count, "Evicted URLs, in case they return"),
  );
}

/** @param {string} name @param {string} title @param {string} value @param {string} aside @param {Node} gauge */
function ranked(name, title, value, aside, gauge) {
  const numbers = make("span", "quiet", `${aside} · `, make("b", "", value));
  return make("li", "", make("div", "row", titled(make("span", "", name), title), numbers), gauge);
}

/** @param {string} id @param {Node[]} rows @param {string} otherwise */
function list(id, rows, otherwise) {
  byId(id).replaceChildren(...(rows.length ? rows : [make("li", "quiet", otherwise)]));
}

/** @param {Status} status */
export function reasons({ not_stored, results }) {
  const all = Object.entries({ ...not_stored, tunnel: results.tunnel }).filter(([, { requests }]) => requests);
  all.sort(([, a], [, b]) => b.requests - a.requests);
  const rows = all.slice(0, RANKED + 2).map(([word, { requests, bytes }]) => {
    const [label, explanation] = REASONS[word] ?? [sentence(word.replace(/-/g, " ")), word];
    const gauge = bar([word === "tunnel" ? "other" : "origin", requests / all[0][1].requests]);
    return ranked(label, explanation, count(requests), size(bytes), gauge);
  });
  list("reasons", rows, "Nothing has been turned down.");
}

/** @param {Status} status */
export function presets({ presets: all }) {
  const sorted = Object.entries(all).sort(([, a], [, b]) => b.hit_bytes - a.hit_bytes);
  const most = Math.max(...sorted.map(([, { bytes }]) => bytes));
  const rows = sorted.map(([name, { bytes, hit_bytes: saved }]) => {
    const gauge = bar(["memory", share(saved, most)], ["origin", share(bytes - saved, most)]);
    return ranked(name, name, size(saved), `${percent(share(saved, bytes))} of ${size(bytes)}`, gauge);
  });
  list("presets", rows, "No request has matched a preset. They are switched on with cache.presets.");
}

/** @param {import("./api.js").Transfers} answer */
export function transfers({ count: total, transfers: all }) {
  const rows = all.slice(0, RANKED).map(({ url, client, result, elapsed_ms, sent_bytes: sent, body_bytes: length }) => {
    const [tone, label] = RESULTS[result] ?? ["other", result];
    const value = length === null ? size(sent) : `${size(sent)} of ${size(length)}`;
    const aside = `${client} · ${label} · ${size(share(sent, elapsed_ms / 1000))}/s`;
    return ranked(url, url, value, aside, bar([tone, share(sent, length ?? 0)]));
  });
  say("transfer-count", total > rows.length ? `the oldest of ${count(total)} in progress` : "in progress");
  list("transfers", rows, "Nothing is being sent.");
}

/** @param {import("./api.js").Busiest} answer @param {string} by */
export function busiest(answer, by) {
  /** @type {(tally: import("./api.js").Tally) => [all: number, cached: number]} */
  const measure = (tally) => (by === "bytes" ? [tally.bytes, tally.hit_bytes] : [tally.requests, tally.hits]);
  for (const id of /** @type {const} */ (["hosts", "clients"])) {
    const rows = answer[id].slice(0, RANKED).map((tally) => {
      const [[all, cached], [most]] = [measure(tally), measure(answer[id][0])];
      const gauge = bar(["memory", share(cached, most)], ["origin", share(all - cached, most)]);
      const value = by === "bytes" ? size(all) : count(all);
      return ranked(tally.name, tally.name, value, `${percent(share(cached, all))} hits`, gauge);
    });
    list(id, rows, `No ${id} yet.`);
  }
}

/** @param {Status} status */
export function advice({ advice: answer }) {
  const estimates = answer?.estimates ?? [];
  /** @type {(value: string, change: number, unit: string, better: number) => Node} */
  const cell = (value, change, unit, better) => {
    const digits = Math.abs(change).toFixed(unit ? 0 : 1);
    const text = Number(digits) ? `${change > 0 ? "+" : "−"}${digits}${unit}` : "";
    return make("td", "number", value, make("span", `change ${change * better > 0 ? "good" : "bad"}`, text));
  };
  const rows = estimates.map((other, at) => {
    const [now] = estimates;
    const ratio = (/** @type {"hit_ratio" | "byte_hit_ratio"} */ field) =>
      cell(percent(other[field], 1), (other[field] - now[field]) * 100, "", 1);
    const more = share(other.disk_bytes_written - now.disk_bytes_written, now.disk_bytes_written) * 100;
    const name = make("td", "", other.label.includes("+") ? other.label : sentence(other.label));
    const writes = cell(size(other.disk_bytes_written), more, "%", -1);
    return make("tr", at ? "" : "current", name, ratio("hit_ratio"), ratio("byte_hit_ratio"), writes);
  });
  byId("estimate-rows").replaceChildren(...rows);
  byId("estimates").hidden = !rows.length;
  say("advice-note", answer?.note ?? "Advice is off. Set cache.advice = true to see how other sizes would do.");
}

/** @param {import("./api.js").Recent[]} all @param {string} filter @param {(url: string) => void} pick */
export function requests(all, filter, pick) {
  const row = (/** @type {import("./api.js").Recent} */ request) => {
    const [tone, label] = RESULTS[request.result] ?? ["other", request.result];
    const remarks = [request.detail, request.aborted && "aborted"].filter(Boolean).map((word) => ` · ${word}`);
    // The link never holds the URL itself: following one must not fetch what a client asked for.
    const link = Object.assign(make("a", "", request.url), { href: "#url", onclick: () => pick(request.url) });
    const method = request.method === "GET" ? "" : make("span", "quiet", `${request.method} `);
    const ms = request.elapsed_ms;
    const took = ms < 1000 ? `${rounded(ms)} ms` : `${rounded(ms / 1000)} s`;
    return make(
      "tr",
      "",
      make("td", "quiet", clock(request.time)),
      make("td", "", request.client, request.user ? make("span", "quiet", ` ${request.user}`) : ""),
      make("td", `dot ${tone}`, label, make("span", "quiet", ...remarks)),
      make("td", "", String(request.status ?? "–")),
      titled(make("td", "", method, /^https?:/.test(request.url) ? link : request.url), request.url),
      make("td", "number", size(request.body_bytes)),
      make("td", "number quiet", took),
    );
  };
  const words = filter.toLowerCase().split(/\s+/);
  const matches = (/** @type {HTMLElement} */ { children }) => {
    const text = Array.from(children, (cell) => cell.textContent).join(" ").toLowerCase();
    return words.every((word) => text.includes(word));
  };
  const rows = all.map(row).filter(matches).slice(0, filter ? undefined : LISTED);
  byId("requests").replaceChildren(...rows);
  byId("no-requests").hidden = rows.length > 0;
  const first = "No requests yet. Point a browser or curl at the proxy.";
  say("no-requests", all.length ? "None of the last 100 requests matches." : first);
}
