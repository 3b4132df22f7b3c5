// Which page the address names.

import { replace } from "./dom.js";
import { link, title } from "./parts.js";
import { onChange, state } from "./state.js";
import { homePage } from "./views/home.js";
import { moneyPage } from "./views/money.js";
import { myBidPage } from "./views/my-bid.js";
import { myBidsPage } from "./views/my-bids.js";
import { roundPage } from "./views/round.js";
import { roundsPage } from "./views/rounds.js";

const PAGES = [
  [/^$/, homePage],
  [/^mine(?:\/from\/(\d{1,9}))?$/, myBidsPage],
  [/^mine\/([1-9]\d{0,8})$/, myBidPage],
  [/^money$/, moneyPage],
  [/^rounds(?:\/from\/(\d{1,9}))?$/, roundsPage],
  [/^rounds\/([1-9]\d{0,8})$/, roundPage],
  [/^/, () => [title("There is no such page"), link("", "Go to the current round")]],
];

const main = document.querySelector("main");
let shownFor;

export function startRouting() {
  window.addEventListener("hashchange", () => {
    show();
    window.scrollTo(0, 0);
  });
  onChange(show);
  show();
}

/** Nothing of one account's page is left for the next. */
function show() {
  const path = location.hash.replace(/^#\/?/, "");
  const wanted = JSON.stringify([path, state.session?.account, state.me?.member, state.deviceTime]);
  if (!state.market || wanted === shownFor) return;
  const first = shownFor === undefined;
  shownFor = wanted;
  const [pattern, page] = PAGES.find(([each]) => each.test(path));
  const [, number] = pattern.exec(path);
  replace(main, page(number && Number(number)));
  for (const tab of document.querySelectorAll("nav a")) {
    tab.ariaCurrent = tab.hash === `#/${path.split("/")[0]}` ? "page" : null;
  }
  const heading = main.querySelector("h1");
  document.title = `${heading.textContent} · Phaseledger`;
  if (!first) heading.focus({ preventScroll: true });
}
