// The months, and one month's accounts with their export.

import { get } from "../shell/api.js";
import { download } from "../shell/files.js";
import { counted, currencyName, kwh, money, plain } from "../shell/format.js";
import { Action, useTask } from "../shell/forms.js";
import { shown, useLoad } from "../shell/loading.js";
import { Badge, Card, Facts, Link, List, Note, Quiet, Table } from "../shell/parts.js";
import { session, state } from "../shell/state.js";
import { html } from "../shell/view.js";
import { isOperator } from "./entry.js";
import { monthName, nameOf, roleOf } from "./names.js";

export function MonthsPage() {
  const own = isOperator() ? "" : `/${session().account}`;
  const entry = ({ month, paid_rounds: paid, unpaid_rounds: unpaid }) => html`
    <div class="heading">
      <h3><${Link} class="whole" to="months/${month}${own}">${monthName(month)}<//></h3>
      ${unpaid > 0 && html`<${Badge}>Not final<//>`}
    </div>
    <${Quiet}>${counted(paid, "round")} paid${unpaid > 0 && `, ${plain(unpaid)} still to be`}<//>`;
  return shown(
    useLoad(() => get("v1/months"), [state.progress]),
    (months) => html`<div class="stack narrow"><${Card} title="By month">
      ${months.length ? html`<${List} items=${months.map(entry)} />` : html`<${Quiet}>No round has been opened yet.<//>`}
    <//></div>`,
  );
}

export function MonthPage({ month }) {
  return shown(
    useLoad(() => get(`v1/months/${month}`), [state.progress]),
    (data) => html`<${ExportCard} ...${data} /><${AccountsCard} ...${data} />`,
  );
}

const hundredths = new Intl.NumberFormat("en-GB", {
  minimumFractionDigits: 2,
  maximumFractionDigits: 2,
  signDisplay: "negative",
});
const sum = (lines, field) =>
  lines.reduce((total, line) => total + Number(line[field]), 0).toFixed(6);

/** @param {Api.MonthView} view */
function ExportCard({ month, accounts, notes, vat_percent: rate, paid_rounds: paid, timezone }) {
  const task = useTask();
  const save = (suffix) => () =>
    download(`v1/months/${month}/export.${suffix}`, `accounts-${month}.${suffix}`);
  const members = accounts.filter((line) => line.role === "member");
  const pairs = [
    [
      "Members bought",
      `${kwh(sum(members, "bought_kwh"), 1)} for ${money(sum(members, "bought"))}`,
    ],
    rate !== null && [`VAT in that, at ${plain(rate)}%`, money(sum(members, "vat"))],
    ["Members sold", `${kwh(sum(members, "sold_kwh"), 1)} for ${money(sum(members, "sold"))}`],
  ];
  return html`<${Card} title="For the accountant">
    ${notes.map((words) => html`<${Note} tone="warn">${words}<//>`)}
    <${Facts} pairs=${pairs} />
    <div class="row buttons">
      <${Action} task=${task} job=${save("xlsx")} class="primary">Download xlsx<//>
      <${Action} task=${task} job=${save("csv")}>Download CSV<//>
      <${Link} class="button" to="months/${month}/statements">Statements to print<//>
    </div>
    ${task.status}
    <${Quiet}>
      ${`From ${counted(paid, "paid round")} whose delivery starts in this month (${timezone}). `}
      ${rate === null && "The plan has no vat_percent, so no VAT is shown."}
    <//>
  <//>`;
}

/** @param {Api.MonthView} view */
function AccountsCard({ month, accounts, vat_percent: rate }) {
  if (!accounts.length) return null;
  const amount = (value) => (Number(value) ? hundredths.format(value).replace("-", "−") : "–");
  const energy = (value) => (Number(value) ? plain(value, 1) : "–");
  const columns = [
    ["Payment", "payment", amount],
    ["kWh bought", "bought_kwh", energy],
    ["Bought", "bought", amount],
    ...(rate === null ? [] : [["VAT in it", "vat", amount]]),
    ["kWh sold", "sold_kwh", energy],
    ["Sold", "sold", amount],
    ["Other", "other", amount],
    ["Arrears", "arrears", amount],
  ];
  const cells = (figure) =>
    columns.map(([, field, write]) => /** @type {any} */ (write)(figure(field)));
  const row = (line) => [
    html`<${Link} to="months/${month}/${line.account}">${nameOf(line)}<//>
      ${roleOf(line) && html`<${Quiet}>${line.role}<//>`}`,
    ...cells((field) => line[field]),
  ];
  return html`<${Card} title="Each account, in ${currencyName()}" class="accounts">
    <${Table} label="Accounts" header=${["Name", ...columns.map(([name]) => name)]} rows=${accounts.map(row)}
      total=${["All", ...cells((field) => sum(accounts, field))]} />
    <${Quiet}>A payment is what the contract moved into a deposit, so all of them sum to zero.<//>
  <//>`;
}
