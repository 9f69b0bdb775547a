// Latency against the deadline, and a job's incumbent against its bound.

import { byId, counted, gap, listed, percent, quantity } from "./format.js";

const HEIGHT = 170;
const MOST_JOB_POINTS = 3600;
const POWERS_OF_TEN = [1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1, 10, 100, 1e3, 1e4];

const colour = (variable) => () => getComputedStyle(document.documentElement).getPropertyValue(variable);

function plot(holder, { x, y, unit, series, scale }) {
  const rule = { stroke: colour("--line"), width: 1 };
  const axis = { stroke: colour("--quiet"), grid: rule, ticks: rule };
  const options = {
    width: holder.clientWidth,
    height: HEIGHT,
    scales: { x: { time: false }, y: scale },
    cursor: { drag: { x: false }, y: false },
    legend: { live: false },
    axes: [
      { ...axis, size: 30, ...x },
      { ...axis, size: 64, ...y, values: (_, ticks) => ticks.map((tick) => (tick == null ? "" : quantity(tick, unit))) },
    ],
    series: [{}, ...series.map((each) => ({ width: 2, points: { show: ({ data }) => data[0].length === 1 }, ...each }))],
  };
  const chart = new uPlot(options, [[], ...series.map(() => [])], holder);
  new ResizeObserver(() => chart.setSize({ width: holder.clientWidth, height: HEIGHT })).observe(holder);
  return chart;
}

// One slow slot, or a job's first poor incumbent, must not flatten the rest of its plot.
const decades = { distr: 3, range: (_, low, high) => uPlot.rangeLog(low, high, 10, true) };
const nearLatest = { range: ({ data }, low, high) => [0, 1.1 * Math.min(high, 2 * data[1].at(-1)) || 1] };
let latencyPlot, jobPlot;

export function showLatency({ recent }) {
  byId("latency").hidden = !recent.length;
  if (!recent.length) return byId("latency-note").replaceChildren("no slot yet");
  latencyPlot ??= plot(byId("latency"), {
    x: { incrs: [1, 2, 5, 10, 20, 50, 100], values: (_, ticks) => ticks.map((ago) => (ago ? `${-ago} ago` : "last")) },
    y: { splits: (_, axis, low, high) => POWERS_OF_TEN.filter((tick) => low <= tick && tick <= high) },
    unit: "s",
    scale: decades,
    series: [
      { label: "arrival to answer", stroke: colour("--layer-0"), width: 1.5 },
      { label: "deadline (slot length when there is none)", stroke: colour("--bad"), dash: [6, 4] },
    ],
  });
  const seconds = recent.map((slot) => slot.seconds);
  const deadlines = recent.map((slot) => (slot.deadline_ms ?? slot.slot_ms) / 1000);
  latencyPlot.setData([recent.map((_, position) => position + 1 - recent.length), seconds, deadlines]);
  const median = [...seconds].sort((one, other) => one - other)[seconds.length >> 1];
  const inTime = seconds.filter((value, position) => value <= deadlines[position]).length / seconds.length;
  byId("latency-note").replaceChildren(`median ${quantity(median, "s")} · ${percent(inTime)} in time`);
}

// The controller keeps only a job's latest figures, so its course is what this page has seen of it.
let course = { run: null, points: [] };

export function showJob({ job }) {
  const progress = job?.progress ?? {};
  const cost = job?.result ? job.result.cost_w : progress.incumbent_w;
  const bound = job?.result ? job.result.lower_bound_w : progress.lower_bound_w;
  const run = job && `${job.id} ${job.attempts}`;
  if (run !== course.run) course = { run, points: [] };
  if (cost != null) {
    const earlier = course.points.filter(([seconds]) => seconds < progress.seconds).slice(-MOST_JOB_POINTS);
    course.points = [...earlier, [progress.seconds, cost, bound]];
  }

  const outcome = job?.result && (job.result.published ? `published as version ${job.result.version}` : job.result.reason);
  byId("job-note").replaceChildren(job ? listed(job.method, job.state, outcome, job.error) : "none yet");
  byId("job-figures").replaceChildren(
    listed(
      cost != null && `Incumbent ${quantity(cost, "W")}`,
      bound != null && `bound ${quantity(bound, "W")}`,
      gap(cost, bound),
      progress.seconds > 0 && `${counted(progress.solves, "solve")} in ${quantity(progress.seconds, "s")}`,
    ),
  );

  byId("job").hidden = course.points.length < 2;
  if (byId("job").hidden) return;
  jobPlot ??= plot(byId("job"), {
    x: { values: (_, ticks) => ticks.map((seconds) => `${seconds} s`) },
    unit: "W",
    scale: nearLatest,
    series: [
      { label: "incumbent", stroke: colour("--layer-0"), paths: uPlot.paths.stepped({ align: 1 }) },
      { label: "proved bound", stroke: colour("--good"), paths: uPlot.paths.stepped({ align: 1 }) },
    ],
  });
  jobPlot.setData([0, 1, 2].map((column) => course.points.map((point) => point[column])));
}
