// Charging cards, which OCPP calls tags.

import { get, post, remove } from "../shell/api.js";
import { Action, Field, Fields, Form, useTask } from "../shell/forms.js";
import { useLoad } from "../shell/loading.js";
import { Card, List, Quiet } from "../shell/parts.js";
import { state } from "../shell/state.js";
import { when } from "../shell/times.js";
import { html } from "../shell/view.js";

/** @param {{member: import("./members.js").Member, reload: () => Promise<void>}} props */
export function CardsCard({ member, reload }) {
  const task = useTask();
  async function add({ tag }, _progress, form) {
    await post("v1/garage/tags", { tag, account: member.account });
    form.reset();
    await reload();
    return "The card works from now on.";
  }
  function entry(tag) {
    const job = () => remove("v1/garage/tags", { tag }).then(reload);
    return html`<div class="heading">
      <code>${tag}</code><${Action} task=${task} job=${job} aria-label="Remove ${tag}">Remove<//>
    </div>`;
  }
  const tags = member.drivers.flatMap((driver) => driver.tags);
  return html`<${Card} title="Cards">
    ${tags.length ? html`<${List} items=${tags.map(entry)} />` : html`<${Quiet}>None. A stay can be started from a phone.<//>`}
    <${Form} task=${task} job=${add} submit="Add the card" plain>
      <${Field} label="Card's number" name="tag" required maxlength="36" autocomplete="off"
        hint="Or hold the card to a charger. It then shows under Members." />
    <//>
  <//>`;
}

/** @param {{members: import("./members.js").Member[], reload: () => Promise<void>}} props */
export function UnknownCardsCard({ members, reload }) {
  const task = useTask();
  const garage = useLoad(() => get("v1/garage"), [state.beat]);
  const refused = garage.data?.refused_tags ?? [];
  if (!refused.length) return null;
  async function give({ tag, account }) {
    await post("v1/garage/tags", { tag, account });
    await Promise.all([reload(), garage.reload()]);
  }
  const drivers = members.filter((each) => each.role === "member");
  const owners = [
    ["", "Choose…"],
    ...drivers.map((each) => [each.account, each.name || each.account]),
  ];
  // Keyed, so that a card which is shown meanwhile cannot take the place of the one that was chosen.
  const form = ({
    tag,
    time,
  }) => html`<${Form} key=${tag} task=${{ ...task, status: null }} job=${give} submit="Give the card" plain>
    <${Fields}>
      <${Field} label="Refused at ${when(time)}" name="tag" readonly value=${tag} />
      <${Field} label="Its owner" name="account" required options=${owners} />
    <//>
  <//>`;
  return html`<${Card} title="Unknown cards">${refused.slice(0, 3).map(form)}${task.status}<//>`;
}
