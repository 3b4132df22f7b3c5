// The member's bids in rounds whose auction is still to come.

import { get } from "../../shell/api.js";
import { kw, perKwh } from "../../shell/format.js";
import { Action, useTask } from "../../shell/forms.js";
import { useLoad } from "../../shell/loading.js";
import { Badge, Card, Quiet, Row } from "../../shell/parts.js";
import { state } from "../../shell/state.js";
import { span } from "../../shell/times.js";
import { html } from "../../shell/view.js";
import { simulatedBadge } from "../../shell/words.js";
import { sendMessage } from "../actions.js";
import { receiptFor, saveReceipt } from "./receipts.js";
import { bidWords } from "./words.js";

export function OpenBids() {
  const task = useTask();
  const open = state.me?.standing.filter((standing) => standing.bid) ?? [];
  const card = (standing) =>
    html`<${OpenBid} key="${standing.round} ${standing.order}" standing=${standing} task=${task} />`;
  return html`${open.map(card)}${task.status}`;
}

function OpenBid({ standing, task }) {
  const { bid, receipt, round: number } = standing;
  const { data: round } = useLoad(() => get(`v1/rounds/${number}`), [state.progress]);
  if (!round) return null;
  const open = round.stage === "bidding";
  const download = async () => saveReceipt(await receiptFor(standing));
  async function cancel(progress) {
    const receiptWords = await sendMessage(
      "cancellation",
      { round: number, order: standing.order },
      progress,
    );
    return `Your bid in round ${number} is cancelled. ${receiptWords}`;
  }
  const badges = [simulatedBadge(round), html`<${Badge} tone="good">Received<//>`];
  return html`<${Card} title="Your bid in round ${number}" aside=${badges}>
    <p class="lead">${bidWords(bid)}</p>
    <${Quiet}>
      ${`Plugged in ${span(bid.arrival, bid.departure, round)}, at up to ${kw(bid.max_power_kw)}. `}
      ${bid.fallback_price !== null && `Your fallback price is ${perKwh(bid.fallback_price)}. `}
      ${open ? "You can replace or cancel it until bidding closes." : "The auction is being run."}
    <//>
    <${Row}>
      ${receipt && html`<${Action} task=${task} job=${download}>Download receipt<//>`}
      ${open && html`<${Action} task=${task} job=${cancel}>Cancel bid<//>`}
    <//>
  <//>`;
}
