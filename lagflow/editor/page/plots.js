// The scope and the poles.

import { echarts } from "./echarts/index.js";
import { $, brief } from "./dom.js";

const COLOURS = ["#0b62a4", "#d2691e", "#1a8a55", "#8e44ad", "#b0307a", "#7a6a00", "#008b9a", "#6b4f3a"];
const VERDICTS = { unstable: "#c4161c", marginal: "#b36b00", bounded: "#1a8a55", unknown: "#56626e" };
const CROSS = "path://M0,2L2,0L6,4L10,0L12,2L8,6L12,10L10,12L6,8L2,12L0,10L4,6Z";
// ECharts' usual tooltip is HTML, and these hold the user's names.
const TOOLTIP = { renderMode: "richText", confine: true, textStyle: { fontSize: 11 } };

function chart(id, onResize = () => {}) {
  const made = echarts.init($(id));
  new ResizeObserver(() => {
    made.resize();
    onResize();
  }).observe($(id));
  return made;
}

const axis = (more) => ({
  type: "value",
  axisLabel: { fontSize: 11, hideOverlap: true, formatter: (value) => brief(value, 6) },
  axisLine: { show: false },
  axisTick: { show: false },
  splitLine: { lineStyle: { color: "#e9edf1" } },
  ...more,
});

const STEPS = { name: "k", minInterval: 1, axisLabel: { fontSize: 11 }, axisPointer: { label: { precision: 0 } } };
const scope = chart("scope");

/** Plot a sweep, faint beyond the steps taken. Returns each line's trace, name and colour. */
export function showScope({ traces, start, steps }, widest) {
  const lines = traces.flatMap((trace) => trace.lines.map(([name, numbers]) => ({ trace, name, numbers })));
  const width = (!start && lines[0]?.numbers.length) || widest; // A short record fills the scope.
  const series = lines.flatMap((line, index) => {
    const isTruth = line.trace.kind === "truth";
    line.colour = isTruth ? "#1c2630" : COLOURS[index % COLOURS.length];
    const points = line.numbers.map((number, k) => [start + k, typeof number === "number" ? number : null]);
    const look = { type: "line", name: line.name, color: line.colour, showSymbol: width <= 25, symbol: "circle", symbolSize: 4 };
    const stroke = { width: 1.6, type: isTruth ? "dotted" : "solid" };
    const faint = { opacity: steps ? 0.35 : 0.85 };
    const taken = { ...look, data: points.slice(0, steps - start), lineStyle: stroke, tooltip: { show: false } };
    return [{ ...look, data: points, lineStyle: { ...stroke, ...faint }, itemStyle: faint }, taken];
  });
  const cursor = { silent: true, symbol: "none", label: { show: false }, lineStyle: { color: "#56626e", type: "solid" } };
  series.push({ type: "line", data: [], markLine: { ...cursor, data: steps ? [{ xAxis: steps - 1 }] : [] } });
  scope.setOption({
    animation: false,
    grid: { left: 56, right: 30, top: 10, bottom: 24 },
    tooltip: { ...TOOLTIP, trigger: "axis", valueFormatter: (value) => (value == null ? "missing" : brief(value, 6)) },
    xAxis: axis({ ...STEPS, min: start, max: start + width }),
    yAxis: axis({ scale: true, splitNumber: 4 }),
    series,
  }, { replaceMerge: "series" });
  return lines;
}

let shown = [[], false];
const poles = chart("poles", () => showPoles(...shown));

/** Plot each loop's poles in a square, with the edge of the stable region. */
export function showPoles(loops, continuous) {
  shown = [loops, continuous];
  const all = loops.flatMap((loop) => loop.poles);
  const largest = all.reduce((most, pole) => Math.max(most, ...pole.map(Math.abs)), continuous ? 1e-9 : 1);
  const unit = 10 ** Math.floor(Math.log10(largest * 1.1));
  const reach = Math.ceil((largest * 1.1 * 4) / unit) * (unit / 4);
  const angles = Array.from({ length: 121 }, (_, index) => (index * Math.PI) / 60);
  const edge = continuous ? [[0, -reach], [0, reach]] : angles.map((angle) => [Math.cos(angle), Math.sin(angle)]);
  const side = Math.max(Math.min(poles.getWidth() - 56, poles.getHeight() - 32), 10);
  const ticks = { customValues: [-1, 0, 1].map((sign) => sign * unit * Math.floor(reach / unit)) };
  const square = axis({ min: -reach, max: reach, axisTick: { show: false, ...ticks } });
  Object.assign(square.axisLabel, ticks);
  const words = ([real, imaginary]) => `${brief(real, 4)}${imaginary ? ` + ${brief(imaginary, 4)}j` : ""}`.replace("+ −", "− ");
  poles.setOption({
    animation: false,
    grid: { left: (poles.getWidth() - side) / 2 + 12, top: 8, width: side, height: side },
    tooltip: { ...TOOLTIP, formatter: (point) => words(point.value) },
    xAxis: square,
    yAxis: square,
    series: [
      { type: "line", data: edge, showSymbol: false, silent: true, lineStyle: { color: "#56626e", width: 1 } },
      ...loops.map((loop) => ({ type: "scatter", data: loop.poles, symbol: CROSS, color: VERDICTS[loop.verdict] ?? COLOURS[0] })),
    ],
  }, true);
  $("plane").textContent = all.length ? `Poles in the ${continuous ? "s" : "z"}-plane` : "No poles";
  $("poles").ariaLabel = `Poles: ${all.slice(0, 12).map(words).join(", ") || "none"}`;
}
