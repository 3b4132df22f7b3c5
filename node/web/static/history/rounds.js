// All rounds, newest first.

import { get } from "../shell/api.js";
import { counted, kwh, perKwh } from "../shell/format.js";
import { shown, useLoad } from "../shell/loading.js";
import { Link, PagedCard, Quiet, Row } from "../shell/parts.js";
import { state } from "../shell/state.js";
import { span, zoneOf } from "../shell/times.js";
import { html } from "../shell/view.js";
import { roundBadges } from "../shell/words.js";

export function RoundsPage({ cursor }) {
  const loaded = useLoad(() => get("v1/rounds", { cursor }), [state.progress]);
  return shown(
    loaded,
    (page) => html`<${PagedCard} title="Newest first" page=${page} path="rounds" draw=${entry}
      empty="No round has been opened yet." />`,
  );
}

/** @param {Api.RoundSummary} round */
function entry(round) {
  const traded =
    round.price === null ? "nothing traded" : `${kwh(round.volume_kwh)} at ${perKwh(round.price)}`;
  return html`
    <div class="heading">
      <h3><${Link} class="whole" to="rounds/${round.round}">Round ${round.round}<//></h3>
      <${Row}>${roundBadges(round)}<//>
    </div>
    ${round.bids !== null && html`<p>${counted(round.bids, "bid")}: ${traded}</p>`}
    <${Quiet}>${span(round.starts_at, round.ends_at, round)} (${zoneOf(round)})<//>`;
}
