// A small chart of lines and bars, drawn in the page's own colours and at its own size.

import { plain } from "../shell/format.js";
import { DAY_MS, day, nextTime, time } from "../shell/times.js";
import { html, useLayoutEffect, useRef, useState } from "../shell/view.js";

const [TOP, RIGHT, BOTTOM, LEFT] = [26, 10, 26, 46];
const TICK_WIDTH = 62;
const MINUTES = [1, 2, 5, 15, 30, 60, 120, 180, 360, 720];
const DAYS = [1, 2, 7, 14, 30, 91, 182, 365];
const TIME_STEPS = [...MINUTES.map((n) => n * 60_000), ...DAYS.map((n) => n * DAY_MS)];

/**
 * @typedef {object} Line
 * @property {string} name
 * @property {string} look Classes of history.css: a colour, and perhaps "dashed" or "dotted".
 * @property {number[][]} points
 * @property {boolean} [dots]
 *
 * `label` says in words what it shows. `across` is "time", or the unit of the other axis. A bar is
 * [from, to, height].
 * @param {{label: string, unit: string, across: string, lines?: Line[], bars?: number[][], range?: number[], height?: number, fromZero?: boolean}} props
 */
export function Chart({
  label,
  unit,
  across,
  lines = [],
  bars = [],
  range,
  height = 220,
  fromZero = true,
}) {
  const [box, width] = useWidth();
  const points = [
    ...lines.flatMap((line) => line.points),
    ...bars.flatMap(([from, to, y]) => [
      [from, y],
      [to, y],
    ]),
  ];
  const [left, right] = range ?? extent(points.map(([at]) => at));
  const levels = niceTicks(
    ...extent([...points.map(([, y]) => y), ...(fromZero ? [0] : [])]),
    height / 50,
  );
  const [low, high] = extent(levels);
  const x = (at) => LEFT + ((at - left) / (right - left)) * (width - LEFT - RIGHT);
  const y = (at) => TOP + ((high - at) / (high - low)) * (height - TOP - BOTTOM);
  const room = Math.max(2, (width - LEFT) / TICK_WIDTH);
  const ticks =
    across === "time" ? timeTicks(left, right, room) : numberTicks(left, right, room, across);

  const level = (at) => html`
    <line class="grid" x1=${LEFT} x2=${width - RIGHT} y1=${y(at)} y2=${y(at)} />
    <text x=${LEFT - 6} y=${y(at) + 4} text-anchor="end">${plain(at, 4)}</text>`;
  /** @param {any[]} tick */
  const tick = ([at, text]) => html`
    <line class="grid" x1=${x(at)} x2=${x(at)} y1=${y(low)} y2=${y(low) + 5} />
    <text x=${Math.min(x(at), width - 3.4 * text.length)} y=${height - 6} text-anchor="middle">${text}</text>`;
  /** @param {number[]} bar */
  function bar([from, to, size]) {
    const wide = Math.max(1, Math.min(48, (x(to) - x(from)) * 0.8));
    return html`<rect class="bar" x=${x((from + to) / 2) - wide / 2} width=${wide} y=${y(size)} height=${y(0) - y(size)} />`;
  }
  /** @param {Line} line */
  const drawn = ({ look, points, dots }) => html`<g class=${look}>
    <polyline points=${points.map(([a, b]) => `${x(a).toFixed(1)},${y(b).toFixed(1)}`).join(" ")} />
    ${dots && points.map(([a, b]) => html`<circle cx=${x(a)} cy=${y(b)} r=${points.length > 1 ? 3 : 5} />`)}
  </g>`;
  return html`<figure class="chart" ref=${box}>
    <svg role="img" aria-label=${label} width="100%" height=${height}>
      <text x="0" y="12">${unit}</text>
      ${levels.map(level)}${ticks.map(tick)}${bars.map(bar)}${lines.map(drawn)}
    </svg>
    ${lines.length > 1 && html`<figcaption class="legend">${lines.filter((line) => line.name).map(key)}</figcaption>`}
  </figure>`;
}

/** A line that holds each value from one edge to the next. There is one more edge than values. */
export const steps = (edges, values) =>
  values.flatMap((value, at) => [
    [edges[at], value],
    [edges[at + 1], value],
  ]);

export const PHASE_LOOKS = ["phase-a", "phase-b dashed", "phase-c dotted"];

/** @param {Line} line */
const key = ({ name, look, dots, points }) => html`<span>
  <svg class=${look} width="24" height="10" aria-hidden="true">
    ${points.length > 1 && html`<polyline points="0,5 24,5" />`}${dots && html`<circle cx="12" cy="5" r="4" />`}
  </svg>${name}
</span>`;

/** @returns {[any, number]} */
function useWidth() {
  const box = useRef(/** @type {any} */ (null));
  const [width, setWidth] = useState(300);
  useLayoutEffect(() => {
    const measure = () => setWidth(box.current?.clientWidth || 300);
    const observer = new ResizeObserver(measure);
    observer.observe(box.current);
    measure();
    return () => observer.disconnect();
  }, []);
  return [box, width];
}

/** @returns {[number, number]} */
function extent(values) {
  const low = values.reduce((a, b) => Math.min(a, b), values[0] ?? 0);
  const high = values.reduce((a, b) => Math.max(a, b), low);
  return [low, high > low ? high : low + (Math.abs(low) / 10 || 1)];
}

/** Round numbers from `low` or below to `high` or above. */
function niceTicks(low, high, room) {
  const power = 10 ** Math.floor(Math.log10((high - low) / room));
  const step = power * ([1, 2, 5].find((times) => (high - low) / (times * power) <= room) ?? 10);
  const [first, last] = [Math.floor(low / step + 1e-9), Math.ceil(high / step - 1e-9)];
  return Array.from({ length: last - first + 1 }, (_, at) => (first + at) * step);
}

function numberTicks(left, right, room, unit) {
  const inside = niceTicks(left, right, room).filter((at) => at >= left && at <= right);
  return inside.map((at, place) => [
    at,
    plain(at) + (place === inside.length - 1 ? ` ${unit}` : ""),
  ]);
}

/** Counted from a midnight of the site's clock. */
function timeTicks(left, right, room) {
  const step = TIME_STEPS.find((each) => (right - left) / each <= room) ?? right - left;
  const midnight = nextTime("00:00", left - (step < DAY_MS ? DAY_MS : 1));
  const first = midnight + Math.ceil((left - midnight) / step) * step;
  const length = Math.max(0, Math.floor((right - first) / step) + 1);
  // Noon names the day also after the clocks have changed.
  const date = (at) => day(at + DAY_MS / 2).slice(4);
  const name = (at) => (step >= DAY_MS || time(at) === "00:00" ? date(at) : time(at));
  return Array.from({ length }, (_, at) => first + at * step).map((at) => [at, name(at)]);
}
