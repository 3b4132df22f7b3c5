// Who is signed in.

import { Card, Row } from "../shell/parts.js";
import { signOut } from "../shell/session.js";
import { state } from "../shell/state.js";
import { html } from "../shell/view.js";
import { SignInCard } from "./sign-in.js";

export function AccountPage() {
  if (!state.session) return html`<${SignInCard} />`;
  return html`<${Card} title="Address">
    <p><code>${state.session.account}</code></p>
    <${Row}><button type="button" onClick=${() => signOut()}>Sign out</button><//>
  <//>`;
}
