// The way in: signing in, and becoming a member.

import { h } from "../dom.js";
import { feedback } from "../feedback.js";
import { plain } from "../format.js";
import { live } from "../live.js";
import { card, note, quiet, row } from "../parts.js";
import { refresh } from "../polling.js";
import { joinPlayground, signIn, signOut, welcomesNewcomers } from "../session.js";
import { state } from "../state.js";
import { throwaway } from "../throwaway.js";

/** What stands between the visitor and bidding, or null for a member who is signed in. */
export function joiningCard() {
  if (!state.session) return signInCard();
  return state.me.member ? null : membershipCard();
}

export function signInCard() {
  const status = feedback();
  const offered = () => [state.wallets.map((wallet) => wallet.id), state.signedOutBecause];
  return card(
    "Sign in",
    live(offered, () => choices(status)),
    status.element,
  );
}

function choices(status) {
  const { wallets, signedOutBecause, market } = state;
  const button = (text, wallet, style) =>
    status.button(text, (progress) => signIn(wallet, progress), style);
  return [
    signedOutBecause && note("warn", `${signedOutBecause} Sign in again to carry on.`),
    wallets.map((wallet) => button(`Connect ${wallet.name}`, wallet, "primary")),
    wallets.length > 0 && quiet("You sign a message to prove who you are. It moves no money."),
    welcomesNewcomers() && [
      button("Try it with a throwaway key", throwaway, !wallets.length && "primary"),
      quiet(
        `No wallet is needed, and you get ${plain(market.playground.grant)} test tokens to bid with. `,
        "The playground signs for you, so the key is for play only.",
      ),
    ],
    !wallets.length &&
      !welcomesNewcomers() &&
      h(
        "p",
        {},
        "This browser has no wallet. Open this page in your wallet's app, or add a wallet to the ",
        "browser. You can look at every round without one.",
      ),
  ];
}

function membershipCard() {
  const status = feedback();
  async function join() {
    await joinPlayground(state.session);
    await refresh();
  }
  if (welcomesNewcomers()) {
    const grant = plain(state.market.playground.grant);
    return card(
      "Join the playground",
      h("p", {}, `You get a simulated meter, and ${grant} test tokens in your wallet to deposit.`),
      status.button("Join and get test tokens", join, "primary"),
      status.element,
    );
  }
  return card(
    "You are not a member yet",
    h("p", {}, "Ask the station's operator to enrol this address with your charger's meter:"),
    h("p", {}, h("code", {}, state.session.account)),
    row(h("button", { type: "button", onclick: () => signOut() }, "Use another account")),
  );
}
