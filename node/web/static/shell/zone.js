// Whose clock the times are on, if that could matter.

import { Quiet } from "./parts.js";
import { change, state } from "./state.js";
import { kept } from "./storage.js";
import { clocksChange, clocksDiffer, otherZone, zoneOf } from "./times.js";
import { html } from "./view.js";

export function ZoneNote({ round }) {
  const changing = round && clocksChange(round) && "The clocks change during this round. ";
  if (!clocksDiffer(round)) return changing && html`<${Quiet}>${changing}<//>`;
  const clocks = ["the site's", "this device's"];
  const [shown, other] = state.deviceTime ? clocks.reverse() : clocks;
  function swap() {
    kept.set("device-time", !state.deviceTime);
    change({ deviceTime: !state.deviceTime });
  }
  return html`<${Quiet}>
    ${`Times are on ${shown} clock (${zoneOf(round)}). `}${changing}
    <button type="button" class="link" onClick=${swap}>Use ${other} (${otherZone(round)})</button>
  <//>`;
}
