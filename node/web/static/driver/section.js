// The driver's pages.

import { state } from "../shell/state.js";
import { AccountPage } from "./account.js";
import { BidPage } from "./bids/bid-page.js";
import { MyBidPage } from "./bids/my-bid.js";
import { MyBidsPage } from "./bids/my-bids.js";
import { MoneyPage } from "./money.js";
import { SignInPage } from "./sign-in.js";

const atStation = () => state.site.serves === "operator";

/** @type {import("../shell/router.js").Section} */
export const DRIVER = {
  pages: [
    { path: /^(bid)?$/, when: atStation, title: "Buy or sell energy", view: BidPage, tab: "" },
    { path: /^money$/, when: atStation, title: "Money", view: MoneyPage, tab: "money" },
    {
      path: /^mine(?:\/from\/(?<cursor>\d{1,9}))?$/,
      title: "My bids",
      view: MyBidsPage,
      tab: "mine",
    },
    {
      path: /^mine\/(?<number>[1-9]\d{0,8})$/,
      title: ({ number }) => `You in round ${number}`,
      view: MyBidPage,
      tab: "mine",
    },
    { path: /^account$/, title: "Your account", view: AccountPage },
    { path: /^sign-in$/, title: "Welcome", view: SignInPage },
  ],
  tabs: () =>
    atStation()
      ? [
          { to: "", name: "Bid", icon: "swap" },
          { to: "mine", name: "My bids", icon: "list" },
          { to: "money", name: "Money", icon: "money" },
        ]
      : [],
};
