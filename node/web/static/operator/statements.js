// A month's statements, each of which prints on a sheet of its own.

import { get } from "../shell/api.js";
import { exactMoney, kwh, money, plain, signedMoney } from "../shell/format.js";
import { shown, useLoad } from "../shell/loading.js";
import { Card, Note, Quiet, Row, Table } from "../shell/parts.js";
import { state } from "../shell/state.js";
import { html } from "../shell/view.js";
import { monthName, nameOf } from "./names.js";

export function StatementsPage({ month, account }) {
  const path = `v1/months/${month}/statements${account ? `/${account}` : ""}`;
  return shown(
    useLoad(() => get(path), [state.progress]),
    (view) => {
      if (!view.statements.length) return html`<p>Nothing was billed in this month.</p>`;
      return html`
      <${Row}><button type="button" class="primary" onClick=${() => window.print()}>Print, or save as PDF</button><//>
      ${view.statements.map((each) => html`<${Statement} view=${view} statement=${each} />`)}`;
    },
  );
}

const dayName = (day) =>
  new Date(day).toLocaleDateString("en-GB", { day: "numeric", month: "short", timeZone: "UTC" });
const cents = (value) => signedMoney(value, 2);

/** @param {{view: Api.MonthStatements, statement: Api.MonthStatement}} props */
function Statement({ view, statement: s }) {
  const isSome = (value) => Number(value) !== 0;
  const item = (name, detail, amount) => [
    html`${name}${detail && html`<${Quiet}>${detail}<//>`}`,
    cents(amount),
  ];
  const vat =
    s.vat === null
      ? ""
      : `: ${money(s.bought_net)} and ${money(s.vat)} VAT at ${plain(s.vat_percent)}%`;
  const items = [
    isSome(s.bought_kwh) || isSome(s.bought)
      ? item("Energy bought", kwh(s.bought_kwh) + vat, -s.bought)
      : null,
    isSome(s.sold_kwh) || isSome(s.sold) ? item("Energy sold", kwh(s.sold_kwh), s.sold) : null,
    isSome(s.other) &&
      item("Other", s.role === "member" && "Unbalance, flexibility and balancing", s.other),
    isSome(s.arrears) &&
      item("Arrears", "What a deposit could not cover, less what was repaid", s.arrears),
  ].filter(Boolean);
  const sells = s.days.some((each) => isSome(each.sold_kwh));
  const day = ({ day, first_round: first, last_round: last, ...each }) => [
    html`${dayName(day)} <span class="quiet">${first === last ? `round ${first}` : `rounds ${first} to ${last}`}</span>`,
    plain(each.bought_kwh),
    ...(sells ? [plain(each.sold_kwh)] : []),
    cents(each.payment),
  ];
  const paid = Number(s.payment) < 0 ? "Taken from the deposit" : "Added to the deposit";
  return html`<${Card} class="sheet long" title=${nameOf(s)}
    aside=${html`<strong>Statement for ${monthName(view.month)}</strong>`}>
    ${view.notes.map((words) => html`<${Note} tone="warn">${words}<//>`)}
    <${Table} label="Summary" header=${["Item", "Amount"]} rows=${items} total=${[paid, cents(s.payment)]} />
    ${isSome(s.still_owed) && html`<${Note} tone="warn">Still owed at the month's end: ${money(s.still_owed)}.<//>`}
    ${
      s.days.length > 0 &&
      html`<h3>Day by day</h3>
      <${Table} label="Days" header=${["Day", "kWh bought", ...(sells ? ["kWh sold"] : []), "Amount"]} rows=${s.days.map(day)} />`
    }
    <${Quiet}>
      ${`Each line is rounded. The contract moved exactly ${exactMoney(s.payment)}. Days are those on which a round starts (${view.timezone}).`}
      <br />Account <code>${s.account}</code>
      <br />Market <code>${state.market.market}</code> on chain ${state.market.chain_id}
    <//>
  <//>`;
}
