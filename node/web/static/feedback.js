// Running what a button asks for, and saying how it went.

import { h, replace } from "./dom.js";
import { sentence } from "./format.js";
import { note } from "./parts.js";

// By the codes of EIP-1193 and EIP-1474.
const WALLET_ERRORS = new Map([
  [4001, "You declined in your wallet, so this was not done."],
  [4100, "Your wallet has not allowed this page to use the account. Sign out and connect again."],
  [4200, "Your wallet cannot do this. Try another wallet."],
  [4900, "Your wallet is offline. Open it and try again."],
  [-32002, "Your wallet is still waiting for your answer to an earlier request. Open it."],
]);

export function explain(error) {
  return WALLET_ERRORS.get(error?.code) ?? sentence(String(error?.message ?? error).slice(0, 400));
}

// A message about an earlier action could contradict the next one.
let clearLast = () => {};

/** A place for messages, which screen readers announce. One task runs in it at a time. */
export function feedback() {
  const element = h("div", { class: "feedback", role: "status" });
  const say = (tone, text) => replace(element, text ? note(tone, text) : null);
  let busy = false;

  /** `task(progress)` returns what to say when it is done. */
  async function run(button, task) {
    if (busy) return;
    busy = true;
    clearLast();
    clearLast = () => busy || say();
    // A disabled button would lose the keyboard's focus.
    button.setAttribute("aria-disabled", "true");
    say("info", "Working…");
    try {
      say("good", await task((text) => say("info", text)));
    } catch (error) {
      say("bad", explain(error));
    } finally {
      busy = false;
      button.removeAttribute("aria-disabled");
      element.scrollIntoView({ block: "nearest" });
    }
  }

  function button(text, task, style) {
    const onclick = (event) => run(event.currentTarget, task);
    return h("button", { type: "button", class: style, onclick }, text);
  }

  return { element, say, run, button };
}
