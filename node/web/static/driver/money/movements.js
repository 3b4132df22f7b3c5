// Every movement of the deposit, with the saving against the tariff.

import { get } from "../../shell/api.js";
import { kwh, money, signedMoney } from "../../shell/format.js";
import { shown, useLoad } from "../../shell/loading.js";
import { Card, Facts, Link, List, Quiet } from "../../shell/parts.js";
import { state } from "../../shell/state.js";
import { day, dayTime } from "../../shell/times.js";
import { html, useState } from "../../shell/view.js";
import { me } from "../own.js";

const STEP = 20;
const NAMES = { deposit: "You paid in", credit: "Paid in for you", withdrawal: "Paid out" };

export function MovementsCard() {
  const [wanted, setWanted] = useState(STEP);
  const loaded = useLoad(() => movements(wanted), [wanted, me().deposit, state.recent[0]?.round]);
  return html`<${Card} title="Movements" aside=${html`<${Link} to="months">By month<//>`}>
    ${shown(loaded, ({ items, next }) => {
      const listed = items.slice(0, wanted);
      const more = items.length > wanted || next !== null;
      return html`
        ${totals(listed)}
        ${listed.length ? html`<${List} items=${listed.map(entry)} />` : html`<${Quiet}>${more ? "None lately." : "None yet."}<//>`}
        ${more && html`<button type="button" onClick=${() => setWanted(wanted + STEP)}>Show earlier</button>`}`;
    })}
  <//>`;
}

/** A page may be empty and not the last, so each step reads one page more at most. */
async function movements(wanted) {
  const found = await get("v1/me/movements");
  for (let step = STEP; step < wanted && found.items.length < wanted && found.next; step += STEP) {
    const { items, next } = await get("v1/me/movements", { cursor: found.next });
    Object.assign(found, { items: [...found.items, ...items], next });
  }
  return found;
}

/** @param {Api.MovementView[]} listed */
function totals(listed) {
  const rounds = listed.filter((each) => each.kind === "round");
  const sum = (name) => rounds.reduce((total, each) => total + Number(each[name]), 0);
  if (!rounds.length) return null;
  const pairs = [
    ["Since", day(rounds.at(-1)?.starts_at)],
    sum("bought_kwh") > 0 && ["Charged", kwh(sum("bought_kwh"), 1)],
    sum("sold_kwh") > 0 && ["Earned by selling", money(sum("earned").toFixed(6))],
    rounds.some((each) => each.saving !== null) && [
      "Saved against the tariff",
      money(sum("saving").toFixed(6)),
    ],
  ];
  return html`<${Facts} pairs=${pairs} /><hr />`;
}

/** @param {Api.MovementView} moved */
function entry(moved) {
  const { kind, amount, round } = moved;
  const name =
    kind === "round"
      ? html`<${Link} class="whole" to="mine/${round}">${roundWords(moved)}<//>`
      : NAMES[kind];
  return html`
    <div class="movement">
      <span>${name}</span><strong class=${Number(amount) > 0 ? "in" : ""}>${signedMoney(amount)}</strong>
    </div>
    <${Quiet}>${kind === "round" ? `${day(moved.starts_at)}, round ${round}${savingWords(moved)}` : dayTime(moved.time)}<//>`;
}

/** @param {Api.MovementView} moved */
function roundWords({ bought_kwh: bought, sold_kwh: sold, earned }) {
  const [took, gave] = [Number(bought) > 0, Number(sold) > 0];
  if (took && gave) return `Charged ${kwh(bought, 2)}, sold ${kwh(sold, 2)} for ${money(earned)}`;
  if (took || gave) return took ? `Charged ${kwh(bought, 2)}` : `Sold ${kwh(sold, 2)}`;
  return "Statement";
}

/** @param {Api.MovementView} moved */
function savingWords({ saving, bought_kwh: bought, sold_kwh: sold }) {
  if (saving === null || !(Number(bought) || Number(sold))) return "";
  if (!Number(saving)) return ". At the tariff";
  const gain = Number(saving) > 0 ? "better" : "worse";
  return `. ${money(saving.replace("-", ""))} ${gain} than the tariff`;
}
