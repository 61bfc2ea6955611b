import { bytes, count, duration, h, svg } from "./dom.js";

const [width, height] = [400, 100];
// The plots show from 30 seconds to as much as the server keeps.
const leastSpan = 30_000;

const plots = [
  { title: "Packets per second", format: count, series: { in: "in", out: "out" } },
  { title: "Delay", format: duration, series: { p50: "median", p99: "99%" } },
  { title: "Log depth", format: bytes, series: { log_bytes: "not yet stable" } },
];

function roundUp(n) {
  const power = 10 ** Math.floor(Math.log10(n));
  return power * [1, 2, 3, 4, 6, 8, 10].find((m) => m * power >= n);
}

export function drawPlots({ samples, view }) {
  const end = Date.parse(view.time);
  const span = Math.max(leastSpan, end - Date.parse(samples[0]?.time ?? view.time));
  const x = (time) => (width * (1 - (end - Date.parse(time)) / span)).toFixed(1);
  const marks = view.timeline.filter((e) => e.start && x(e.start) >= 0);
  return plots.map(({ title, format, series }) => {
    const keys = Object.keys(series);
    const top = roundUp(1.05 * Math.max(0, ...samples.flatMap((s) => keys.map((k) => s[k]))) || 1);
    const points = (key) => samples.map((s) => `${x(s.time)},${(height * (1 - s[key] / top)).toFixed(1)}`).join(" ");
    return h("section", { class: "plot" }, h("h2", {}, title),
      h("div", { class: "legend" }, keys.map((key, i) =>
        h("span", { class: `s${i}` }, h("b", { "data-series": key }, samples.length ? format(samples.at(-1)[key]) : "–"), " " + series[key]))),
      h("div", { class: "axes" },
        h("div", { class: "ticks" }, [top, top / 2, 0].map((n) => h("span", {}, format(n)))),
        svg("svg", { viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: "none", role: "img", "aria-label": title },
          svg("path", { class: "grid", d: [0, height / 2, height].map((y) => `M0 ${y}H${width}`).join("") }),
          marks.map((e) => svg("path", { class: `mark ${e.kind}`, d: `M${x(e.start)} 0V${height}` }, svg("title", {}, `${e.kind} ${e.target}`))),
          samples.length > 0 && svg("polygon", { class: "area", points: `${x(samples[0].time)},${height} ${points(keys[0])} ${x(samples.at(-1).time)},${height}` }),
          keys.map((key, i) => svg("polyline", { class: `s${i}`, points: points(key) })).reverse()),
        h("div", { class: "times" }, h("span", {}, `${Math.round(span / 1000)} s ago`), h("span", {}, "now"))));
  });
}
