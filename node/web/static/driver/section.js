// The driver's pages. Where there is no garage, a driver's first page is the bid form.

import { state } from "../shell/state.js";
import { AccountPage } from "./account/account-page.js";
import { JoinPage } from "./account/join.js";
import { SignInPage } from "./account/sign-in.js";
import { BidPage } from "./bids/bid-page.js";
import { MyBidPage } from "./bids/my-bid.js";
import { MyBidsPage } from "./bids/my-bids.js";
import { CarPage } from "./car/car-page.js";
import { MoneyPage } from "./money/money-page.js";
import { PlanPage } from "./plan/plan-page.js";

const atStation = () => state.site.serves === "operator";
const inGarage = () => atStation() && state.site.garage;
const plans = () => inGarage() || (atStation() && state.market.contract > 1);

/** @type {import("../shell/router.js").Section} */
export const DRIVER = {
  pages: [
    {
      path: /^$/,
      when: () => inGarage() && !state.session,
      title: "Welcome",
      view: SignInPage,
      tab: "",
    },
    { path: /^$/, when: inGarage, title: "Charging", view: CarPage, tab: "" },
    { path: /^(bid)?$/, when: atStation, title: "Buy or sell energy", view: BidPage, tab: "" },
    { path: /^plan$/, when: plans, title: "Your plan", view: PlanPage, tab: "plan" },
    { path: /^money$/, when: atStation, title: "Money", view: MoneyPage, tab: "money" },
    { path: /^mine(?:\/from\/(?<cursor>\d{1,9}))?$/, title: "My bids", view: MyBidsPage, tab: "" },
    {
      path: /^mine\/(?<number>[1-9]\d{0,8})$/,
      title: ({ number }) => `You in round ${number}`,
      view: MyBidPage,
      tab: "money",
    },
    {
      path: /^join\/(?<code>[\w-]{1,64})$/,
      when: atStation,
      title: "Your invitation",
      view: JoinPage,
    },
    { path: /^account$/, title: "Your account", view: AccountPage },
    { path: /^sign-in$/, title: "Welcome", view: SignInPage },
  ],
  tabs() {
    if (!atStation() || state.session?.account === state.market.operator) return [];
    return [
      inGarage() ? { to: "", name: "Car", icon: "car" } : { to: "", name: "Bid", icon: "swap" },
      ...(plans() ? [{ to: "plan", name: "Plan", icon: "calendar" }] : []),
      { to: "money", name: "Money", icon: "money" },
    ];
  },
};
