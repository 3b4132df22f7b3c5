// The pages for anyone.

import { state } from "../shell/state.js";
import { RoundPage } from "./round.js";
import { RoundsPage } from "./rounds.js";

const rounds = { title: "History", view: RoundsPage, tab: "rounds" };

/** @type {import("../shell/router.js").Section} */
export const HISTORY = {
  pages: [
    { path: /^$/, when: () => state.site.serves === "auditor", ...rounds },
    { path: /^rounds(?:\/from\/\d{1,9})?$/, ...rounds },
    {
      path: /^rounds\/(?<number>[1-9]\d{0,8})$/,
      title: ({ number }) => `Round ${number}`,
      view: RoundPage,
      tab: "rounds",
    },
  ],
  tabs: () => [{ to: "rounds", name: "History", icon: "chart" }],
};
