// Asks the API every two seconds, and wires up the controls.

import * as api from "./api.js";
import { Chart } from "./chart.js";
import { lookUp } from "./lookup.js";
import * as panels from "./panels.js";
import { byId, input, rounded, say, sentence, size } from "./show.js";

const PERIOD_MS = 2000;

const charts = [
  new Chart(byId("request-chart"), {
    title: "Requests a second",
    format: rounded,
    base: 1000,
    layers: [
      { field: "memory_hits", label: "RAM", tone: "memory" },
      { field: "disk_hits", label: "Disk", tone: "disk" },
      { field: "origin_requests", label: "Origin", tone: "origin" },
      { field: "other_requests", label: "Other", tone: "other" },
    ],
  }),
  new Chart(byId("byte-chart"), {
    title: "Bytes a second",
    format: size,
    base: 1024,
    layers: [
      { field: "hit_bytes", label: "Cache", tone: "memory" },
      { field: "origin_bytes", label: "Origin", tone: "origin" },
      { field: "other_bytes", label: "Other", tone: "other" },
    ],
  }),
];

const chosen = { span: "5m", measure: "requests" };
/** @type {api.Recent[]} */
let recent = [];
let paused = false;
let timer = 0;
/** Tells the answers to an older refresh from those that are awaited. */
let round = 0;

const showRecent = () => panels.requests(recent, input("filter").value, lookUp);

async function refresh() {
  clearTimeout(timer);
  const mine = ++round;
  try {
    const status = await api.status();
    const latest = api.history("5m");
    const [{ points }, series, busiest, { requests }, transfers] = await Promise.all([
      latest,
      chosen.span === "5m" ? latest : api.history(chosen.span),
      api.busiest(chosen.measure),
      api.requests(),
      api.transfers(),
    ]);
    if (mine !== round) return;
    Object.assign(byId("board"), { hidden: false, className: "" });
    byId("login").hidden = true;
    [panels.header, panels.tiers, panels.reasons, panels.presets, panels.advice].forEach((panel) => panel(status));
    panels.figures(status, points);
    panels.transfers(transfers);
    panels.busiest(busiest, chosen.measure);
    charts.forEach((chart) => chart.draw(series));
    // A row must not be replaced under the keyboard's focus.
    if (!paused && !byId("requests").querySelector(":focus-visible")) {
      recent = requests;
      showRecent();
    }
  } catch (error) {
    if (mine !== round) return;
    if (error instanceof api.Refusal && error.status === 401) return askForToken();
    byId("board").className = "stale";
    if (error instanceof api.Refusal) panels.health("Refused", "bad", `${sentence(error.message)}.`);
    else panels.health("Not answering", "bad", "The proxy does not answer, so these figures are old. Still trying.");
  }
  refreshLater();
}

function refreshLater() {
  if (!document.hidden) timer = setTimeout(refresh, PERIOD_MS);
}

function askForToken() {
  byId("board").hidden = true;
  byId("login").hidden = false;
  panels.health("Signed out", "", "");
  say("login-error", api.hasToken() ? "That token is wrong." : "");
  byId("token").focus();
}

/** A link can carry the token in its fragment, which is not sent to any server. */
function start() {
  if (location.hash.startsWith("#token=")) {
    api.useToken(decodeURIComponent(location.hash.slice("#token=".length)));
    history.replaceState(null, "", location.pathname);
  }
  refresh();
}

/** @param {string} id @param {() => void} action */
function onSubmit(id, action) {
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    action();
  });
}

for (const id of /** @type {const} */ (["span", "measure"])) {
  const buttons = Array.from(byId(id).querySelectorAll("button"));
  for (const button of buttons) {
    button.addEventListener("click", () => {
      buttons.forEach((other) => other.setAttribute("aria-pressed", String(other === button)));
      chosen[id] = button.value;
      refresh();
    });
  }
}
onSubmit("lookup", () => lookUp(input("url").value));
onSubmit("login", () => {
  api.useToken(input("token").value);
  refresh();
});
byId("filter").addEventListener("input", showRecent);
byId("pause").addEventListener("click", () => {
  paused = !paused;
  say("pause", paused ? "Resume" : "Pause");
});
document.addEventListener("visibilitychange", () => document.hidden || refresh());
window.addEventListener("hashchange", start);
start();
