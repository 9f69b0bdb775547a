// Polls the controller, and shows the network that the address names after "#".

import { byId } from "./format.js";
import { showJob, showVersions } from "./placement.js";
import { showLatency } from "./plots.js";
import { showSubbands } from "./subbands.js";
import { showLosses, showPredates, showStations, showSummary, showUsers } from "./tables.js";

const POLL_MS = 1000;
const TIMEOUT_MS = 5000;
// The list of networks costs the store one read a network, so it is fetched less often than the chosen one.
const LIST_MS = 5000;
const PARTS = [showLosses, showPredates, showSummary, showStations, showSubbands, showUsers, showJob, showVersions, showLatency];

let networks = [];
let listedAt = -Infinity;
let shown = null;
let timer;
let latestRound = 0;

async function get(path) {
  const token = sessionStorage.getItem("token");
  const headers = { accept: "application/json", ...(token && { authorization: `Bearer ${token}` }) };
  const response = await fetch(path, { headers, cache: "no-store", signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (response.ok) return response.text();
  const problem = await response.json().catch(() => ({}));
  throw Object.assign(new Error(problem.detail ?? response.statusText), { status: response.status });
}

function notice(text) {
  byId("notice").hidden = !text;
  if (byId("notice").textContent !== text) byId("notice").textContent = text;
}

const named = () => new URLSearchParams(location.hash.slice(1)).get("network");

async function chooseNetwork() {
  if (!networks.includes(named() ?? networks[0]) || performance.now() - listedAt > LIST_MS) {
    const ids = JSON.parse(await get("v1/networks")).networks.map(({ id }) => id);
    if (JSON.stringify(ids) !== JSON.stringify(networks)) {
      byId("networks").replaceChildren(...ids.map((id) => new Option(id, id)));
    }
    [networks, listedAt] = [ids, performance.now()];
  }
  // Without a choice the page stays on its network, even when another one comes to head the list.
  const id = named() ?? (networks.includes(shown?.id) ? shown.id : networks[0]);
  byId("choice").hidden = !networks.length;
  if (byId("networks").value !== id) byId("networks").value = id;
  return id;
}

function show(id, text) {
  byId("sign-in").hidden = true;
  byId("network").hidden = !text;
  byId("network").classList.remove("outdated");
  if (!text) {
    shown = null;
    const advice = `Run "veilcast emulate --url ${location.origin}" to play one.`;
    return notice(id === undefined ? `There is no network yet. ${advice}` : `There is no network "${id}".`);
  }
  notice("");
  // Drawing the same data again would only undo the reader's selection.
  if (text === shown?.text) return;
  shown = { id, text };
  document.title = `${id} · Veilcast`;
  const live = JSON.parse(text);
  for (const part of PARTS) part(live);
}

function showFailure(error) {
  listedAt = -Infinity;
  byId("network").classList.add("outdated");
  if (error.status === 401) {
    byId("network").hidden = byId("choice").hidden = true;
    byId("sign-in").hidden = false;
    notice(sessionStorage.getItem("token") ? "The controller refused this token." : "This controller needs a token.");
  } else {
    notice(`${error.status ? "The controller says" : "No answer from the controller"}: ${error.message}. Trying again.`);
  }
}

async function refresh() {
  clearTimeout(timer);
  // A reply that a newer round has overtaken may be for another network, so only the latest round shows anything.
  const round = ++latestRound;
  try {
    const id = await chooseNetwork();
    const text = networks.includes(id) ? await get(`v1/networks/${encodeURIComponent(id)}/live`) : null;
    if (round === latestRound) show(id, text);
  } catch (error) {
    if (round === latestRound) showFailure(error);
  }
  if (round === latestRound && !document.hidden && byId("sign-in").hidden) timer = setTimeout(refresh, POLL_MS);
}

byId("networks").addEventListener("change", ({ target }) => {
  location.hash = new URLSearchParams({ network: target.value });
});
byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  // A header cannot carry other characters, and no token has any.
  sessionStorage.setItem("token", byId("token").value.trim().replace(/[^ -~]/g, "?"));
  byId("token").value = "";
  byId("sign-in").hidden = true;
  refresh();
});
addEventListener("hashchange", refresh);
document.addEventListener("visibilitychange", refresh);
refresh();
