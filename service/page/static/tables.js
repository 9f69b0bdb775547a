// The warnings, the summary, the stations and the users of one network.

import { bar, byId, byName, cell, element, layerColour, name, note, spanning, tile } from "./format.js";
import { counted, listed, percent, quantity, sum, whole } from "./format.js";

const MOST_FILES_SHOWN = 16;
const MOST_EXPOSURES_SHOWN = 10;
const REASONS = {
  not_cached: "not cached",
  lower_layer_dropped: "lower layer dropped",
  infeasible: "proved infeasible",
  no_solution_found: "no solution found",
  deadline: "out of time",
};

export function showLosses({ losses = [] }) {
  const lines = losses.map(({ found_at, detail }) => `${new Date(1000 * found_at).toLocaleString()}: ${detail}`);
  const parts = [
    element("strong", "bad", "The store may have lost acknowledged changes"),
    ...[...lines, losses[0]?.advice ?? ""].map((line) => element("p", "", line)),
  ];
  byId("losses").hidden = !losses.length;
  // A screen reader speaks an alert whenever it is replaced.
  if (byId("losses").textContent !== parts.map((part) => part.textContent).join("")) byId("losses").replaceChildren(...parts);
}

/** The stations are shown as they are now, beside the figures of a slot that may be older. */
export function showPredates({ last, stations, placement }) {
  const older = last != null && last.placement_version < placement.version;
  // A slot that an earlier release recorded does not name its listeners.
  const otherTrust = last?.untrusted
    ? stations.some(({ id, trusted }) => Object.hasOwn(last.power, id) && trusted === last.untrusted.includes(id))
    : placement.origin === "trust";
  const text = older
    ? `The last slot predates the present ${otherTrust ? "trust" : "placement"}. Its users and powers are those of ` +
      `placement version ${last.placement_version}, and the stations are shown as of version ${placement.version}.`
    : "";
  byId("predates").hidden = !older;
  if (byId("predates").textContent !== text) byId("predates").textContent = text;
}

export function showSummary({ last, recent }) {
  const streams = last?.streams ?? [];
  const layers = [...streams, ...(last?.dropped ?? [])];
  const baseLayers = (list) => list.filter(({ layer }) => layer === 0).length;
  const noise = sum(Object.values(last?.power ?? {}).map((power) => power.noise_w));
  const outcomes = (status) => recent.filter((slot) => slot.status === status).length;
  const when = last && listed(last.mode, new Date(1000 * last.at).toLocaleTimeString(), last.stale && "stale state");
  byId("summary").replaceChildren(
    tile("Users with a picture", last ? `${baseLayers(streams)} of ${baseLayers(layers)}` : "–", last ? "in the last slot" : ""),
    tile("Layers sent", last ? `${streams.length} of ${layers.length}` : "–", last ? "in the last slot" : ""),
    tile("Power", quantity(last?.power_w, "W"), last?.power_w ? `${percent(noise / last.power_w)} artificial noise` : ""),
    tile("Last slot", last?.status ?? "none yet", when ?? "", last?.status),
    tile(
      recent.length ? `Served in full, last ${counted(recent.length, "slot")}` : "Served in full",
      recent.length ? percent(outcomes("served") / recent.length) : "–",
      recent.length ? `${outcomes("degraded")} degraded · ${outcomes("outage")} in outage` : "",
    ),
  );
}

export function showStations({ stations, last, exposed, exposed_count }) {
  // A Map, because a plain object would answer for a station named "constructor".
  const powers = new Map(Object.entries(last?.power ?? {}));
  byId("stations").tBodies[0].replaceChildren(...stations.map((station) => stationRow(station, powers.get(station.id))));

  const layers = Math.max(1, ...[...powers.values()].map((power) => power.layers_w.length));
  const key = powerParts({ layers_w: Array(layers).fill(0), noise_w: 0 }).map(([, colour, label]) => {
    const swatch = element("i");
    swatch.style.background = colour;
    return element("span", "", swatch, label);
  });
  byId("power-key").replaceChildren(...key);

  const shown = exposed.slice(0, MOST_EXPOSURES_SHOWN);
  byId("exposed").hidden = !exposed.length;
  byId("exposed").replaceChildren(
    "Base layers that a listener once held, and so knows: ",
    ...shown.flatMap(({ station, file }, position) => [position ? ", " : "", name(file), " at ", name(station)]),
    exposed_count > shown.length ? `, and ${whole(exposed_count - shown.length)} more` : "",
  );
}

function powerParts({ layers_w, noise_w }) {
  const layers = layers_w.map((watts, layer) => [watts, layerColour(layer), layer ? `layer ${layer}` : "base layer"]);
  return [...layers, [noise_w, "var(--noise)", "artificial noise"]];
}

function stationRow(station, power) {
  const parts = power ? powerParts(power) : [];
  const total = sum(parts.map(([watts]) => watts));
  const split = parts.map(([watts, colour, label]) => [watts / total, colour, `${label}: ${quantity(watts, "W")}`]);
  return element(
    "tr",
    "",
    cell("", name(station.id)),
    station.trusted ? cell("good", "trusted") : cell("bad", "untrusted"),
    labelled("Antennas", cell("number", station.antennas)),
    labelled("Cache", cell("", ...cacheUse(station))),
    cell("cached", ...cachedFiles(station)),
    labelled("Power", cell("number", quantity(power && total, "W"))),
    labelled("Limit", cell("number quiet", quantity(10 ** (station.max_power_dbm / 10 - 3), "W"))),
    cell("split", bar(total > 0 ? split : [])),
  );
}

/** On a narrow screen the table has no head, and the cell shows this label. */
function labelled(label, node) {
  node.dataset.label = label;
  return node;
}

function cacheUse({ cache_mb, used_mb }) {
  if (cache_mb == null) return ["unlimited"];
  if (cache_mb === 0) return ["none"];
  const share = used_mb / cache_mb;
  return [bar([[share, "var(--quiet)", `${percent(share)} full`]], "short"), `${whole(used_mb)} of ${whole(cache_mb)} MB`];
}

function cachedFiles({ cache_mb, files, cached_layers, remembered_layers }) {
  if (cache_mb == null) return [note("the whole library")];
  const shown = Object.entries(files)
    .sort(([one], [other]) => byName(one, other))
    .slice(0, MOST_FILES_SHOWN);
  const chips = shown.map(([file, layers]) => {
    const marks = layers.map((layer) => {
      const mark = element("b", "", layer);
      mark.style.borderColor = layerColour(layer);
      return mark;
    });
    return element("span", "chip", name(file), ...marks);
  });
  const further = cached_layers - sum(shown.map(([, layers]) => layers.length));
  const remarks = listed(
    !cached_layers && "nothing",
    further > 0 && `and ${counted(further, "more layer")}`,
    remembered_layers > cached_layers && `knows ${counted(remembered_layers, "layer")} in all`,
  );
  return [...chips, note(remarks)];
}

export function showUsers({ last }) {
  const layers = [...(last?.streams ?? []), ...(last?.dropped ?? [])];
  layers.sort((one, other) => byName(one.user, other.user) || one.layer - other.layer);
  const priorities = new Map(Object.entries(last?.priorities ?? {}));
  const priority = (user) => (priorities.has(user) ? [" ", note(`priority ${priorities.get(user)}`)] : []);
  const rows = layers.map((entry, position) => {
    const continued = layers[position - 1]?.user === entry.user;
    return element(
      "tr",
      continued ? "continued" : "",
      cell("", ...(continued ? [] : [name(entry.user), ...priority(entry.user)])),
      cell("", continued || !entry.file ? "" : name(entry.file)),
      cell("number", entry.layer),
      ...(entry.reason ? [dropCell(entry)] : streamCells(entry)),
    );
  });
  const empty = cell("quiet", last ? "Nobody asked for anything." : "No slot has arrived yet.");
  byId("users").tBodies[0].replaceChildren(...(rows.length ? rows : [element("tr", "", spanning(empty, 7))]));
}

function dropCell({ reason, detail }) {
  const node = cell("wraps", element("span", "warning", `dropped: ${REASONS[reason] ?? reason}`));
  // Only a proof says more than its reason does.
  if (detail && reason === "infeasible") node.append(" ", note(detail));
  return spanning(Object.assign(node, { title: detail ?? "" }), 4);
}

function streamCells({ worst_rate_bps, required_rate_bps, worst_leak_bps, leak_cap_bps, exposed_to }) {
  const rate = [
    cell("number", quantity(worst_rate_bps, "b/s")),
    cell("number good", `+${percent(worst_rate_bps / required_rate_bps - 1)}`),
  ];
  if (exposed_to?.length) {
    const listeners = exposed_to.flatMap((station, position) => [position ? ", " : "", name(station)]);
    return [...rate, spanning(cell("number bad wraps", "exposed to ", ...listeners), 2)];
  }
  if (worst_leak_bps == null || !leak_cap_bps) return [...rate, cell(""), cell("")];
  return [
    ...rate,
    cell("number", quantity(worst_leak_bps, "b/s")),
    cell("number good", percent(1 - worst_leak_bps / leak_cap_bps)),
  ];
}
