// What stands above every page: who is signed in, and what they must know.

import { h } from "../dom.js";
import { feedback } from "../feedback.js";
import { short } from "../format.js";
import { live } from "../live.js";
import { note, quiet } from "../parts.js";
import { state } from "../state.js";

export function showFrame() {
  const conditions = () => [state.trouble, state.wrongChain, state.market?.playground];
  document.querySelector("#who").append(live(() => state.session?.account, who));
  document.querySelector("#banners").append(live(conditions, banners));
}

function who() {
  if (!state.session) return quiet("Not signed in");
  const { wallet, account } = state.session;
  const kind = h("strong", {}, wallet.isThrowaway ? "Throwaway key" : "Your wallet");
  return h("a", { href: "#/money" }, kind, h("span", { class: "quiet" }, short(account)));
}

function banners() {
  return [
    Boolean(state.market?.playground) && note("warn", "This is a playground, with play money."),
    state.trouble &&
      note("bad", `${state.trouble} This page keeps trying, and may be out of date.`),
    state.wrongChain && wrongChain(),
  ];
}

function wrongChain() {
  const status = feedback();
  const button = status.button("Switch network", () => state.session.wallet.switchChain(), "link");
  return [
    note("warn", "Your wallet is on another network than this market. ", button),
    status.element,
  ];
}
