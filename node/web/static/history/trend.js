// Prices and volumes over time.

import { counted, currencyName, kwh, perKwh, plain, price } from "../shell/format.js";
import { Badge, Card, Columns, Facts, Folded, Link, Quiet, Table } from "../shell/parts.js";
import { day, dayTime, month } from "../shell/times.js";
import { html } from "../shell/view.js";
import { Chart } from "./chart.js";

const NAMES = { round: dayTime, hour: dayTime, day, month };
const MOST_DOTS = 60;

/** @param {{trend: Api.Trend}} props */
export function TrendCard({ trend }) {
  const { points, step } = trend;
  if (!points.length) {
    return html`<${Card} title="Prices and volumes"><${Quiet}>No auction has been run in this time.<//><//>`;
  }
  const sum = (figure) => points.reduce((total, point) => total + Number(figure(point)), 0);
  const [rounds, volume] = [sum((point) => point.rounds), sum((point) => point.volume_kwh)];
  const mean = volume && (sum((point) => point.volume_kwh * point.price) / volume).toFixed(4);
  const pairs = [
    ["Traded between members", kwh(volume, 1)],
    mean && ["Mean price", perKwh(mean)],
    ["Rounds", plain(rounds)],
  ];
  const spans = points.map((point) => [Date.parse(point.starts_at), Date.parse(point.ends_at)]);
  const range = [spans[0][0], Math.max(...spans.map(([, end]) => end))];
  const flat = (field) =>
    points.flatMap((point, at) => spans[at].map((edge) => [edge, Number(point[field])]));
  const prices = points.flatMap((point, at) =>
    point.price === null ? [] : [[(spans[at][0] + spans[at][1]) / 2, Number(point.price)]],
  );
  const lines = [
    { name: "Tariff to buy", look: "muted dashed", points: flat("tariff_buy") },
    { name: "Tariff to sell", look: "muted dotted", points: flat("tariff_sell") },
    { name: "Auction", look: "accent", points: prices, dots: prices.length <= MOST_DOTS },
  ];
  const bars = points.map((point, at) => [...spans[at], Number(point.volume_kwh)]);
  const row = (point) => [
    html`<${Link} to="rounds/${point.first_round}">${NAMES[step](point.starts_at)}<//>`,
    point.price === null ? "none" : price(point.price),
    price(point.tariff_buy),
    plain(point.volume_kwh, 1),
  ];
  return html`<${Card} title="Prices and volumes" aside=${trend.simulated && html`<${Badge} tone="warn">Simulated<//>`}>
    <${Facts} pairs=${pairs} />
    <${Columns}>
      <${Chart} label="The price in each ${step}, between the tariffs" unit="${currencyName()} per kWh"
        across="time" range=${range} lines=${lines} />
      <${Chart} label="The energy traded in each ${step}" unit="kWh traded in each ${step}" across="time"
        range=${range} bars=${bars} />
    <//>
    ${trend.truncated && html`<${Quiet}>These are the newest ${counted(rounds, "round")}. Choose dates to see earlier ones.<//>`}
    <${Folded} summary="The same as a table">
      <${Table} label="Prices and volumes" header=${["From", "Price", "Tariff", "kWh"]} rows=${points.map(row).reverse()} />
    <//>
  <//>`;
}
