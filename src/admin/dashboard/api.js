// The admin API, and the shapes of its answers. docs/admin.md describes each field.

/**
 * @typedef {{requests: number, bytes: number}} Count
 * @typedef {{policy: string, used: number, capacity: number, objects: number}} Tier
 * @typedef {{label: string, hit_ratio: number, byte_hit_ratio: number, disk_bytes_written: number}} Estimate
 * @typedef {{note: string, estimates: Estimate[]}} Advice
 * @typedef {{
 *   version: string, name: ?string, uptime_seconds: number, problems: string[], notices: string[],
 *   indexing: boolean,
 *   connections: number, admission: string, memory: Tier, disk: Tier,
 *   traffic: Count & {hits: number, hit_ratio: number, hit_bytes: number, byte_hit_ratio: number},
 *   disk_writes: {bytes: number, avoided_bytes: number}, url_cache: {entries: number, capacity: number},
 *   results: Record<string, Count>, not_stored: Record<string, Count>, advice: ?Advice,
 *   presets: Record<string, Count & {hit_bytes: number}>, partial: {objects: number, bytes: number},
 *   folders: {dir: string, used: number, capacity: number, failing: boolean}[],
 * }} Status
 * @typedef {{
 *   time: number, seconds: number, memory_hits: number, disk_hits: number, origin_requests: number,
 *   other_requests: number, hit_bytes: number, origin_bytes: number, other_bytes: number,
 * }} Point
 * @typedef {{seconds: number, points: Point[]}} Series
 * @typedef {Count & {name: string, hits: number, hit_bytes: number}} Tally
 * @typedef {{hosts: Tally[], clients: Tally[]}} Busiest
 * @typedef {{
 *   time: number, elapsed_ms: number, client: string, user: ?string, method: string, url: string,
 *   status: ?number, result: string, detail: ?string, aborted: boolean, body_bytes: number,
 * }} Recent
 * @typedef {{
 *   elapsed_ms: number, client: string, url: string, result: string, sent_bytes: number, body_bytes: ?number,
 * }} Transfer
 * @typedef {{count: number, transfers: Transfer[]}} Transfers
 * @typedef {{
 *   status: number, bytes: number, in_memory: boolean, on_disk: boolean, age_seconds: number,
 *   ttl_seconds: number, headers: [string, string][],
 * }} Variant
 * @typedef {{
 *   url: string, key: string, never_stored: ?string, remembered: boolean, variants: Variant[],
 *   partial: {held_bytes: number, bytes: number}[],
 * }} Found
 */

const PATIENCE_MS = 8000;

/** The proxy answered, and said no. */
export class Refusal extends Error {
  /** @param {number} status @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** @param {string} token */
export function useToken(token) {
  sessionStorage.setItem("token", token.trim());
}

export function hasToken() {
  return sessionStorage.getItem("token") !== null;
}

/** @param {string} path @param {object} [body] */
async function call(path, body) {
  const headers = new Headers(body ? { "Content-Type": "application/json" } : {});
  if (hasToken()) headers.set("Authorization", `Bearer ${sessionStorage.getItem("token")}`);
  const abort = new AbortController();
  setTimeout(() => abort.abort(), PATIENCE_MS);
  const request = { method: body ? "POST" : "GET", headers, body: JSON.stringify(body), signal: abort.signal };
  const response = await fetch(`api/${path}`, request);
  const answer = await response.json();
  if (!response.ok) throw new Refusal(response.status, answer.error);
  return answer;
}

/** @type {() => Promise<Status>} */
export const status = () => call("status");
/** @type {(span: string) => Promise<Series>} */
export const history = (span) => call(`history?span=${span}`);
/** @type {(by: string) => Promise<Busiest>} */
export const busiest = (by) => call(`busiest?by=${by}`);
/** @type {() => Promise<{requests: Recent[]}>} */
export const requests = () => call("requests");
/** @type {() => Promise<Transfers>} */
export const transfers = () => call("transfers");
/** @type {(url: string) => Promise<Found>} */
export const lookUp = (url) => call(`lookup?url=${encodeURIComponent(url)}`);
/** @type {(url: string) => Promise<{purged: number}>} */
export const purge = (url) => call("purge", { url });
