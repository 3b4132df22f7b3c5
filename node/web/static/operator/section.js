// The operator's pages, and the monthly statements that members have too.

import { state } from "../shell/state.js";
import { DutyPage } from "./duty.js";
import { isOperator, LinkPage, OperatorAccountPage, WayInPage } from "./entry.js";
import { MemberPage } from "./member.js";
import { MembersPage } from "./members.js";
import { MonthPage, MonthsPage } from "./months.js";
import { monthName } from "./names.js";
import { StatementsPage } from "./statements.js";

const MONTH = String.raw`(?<month>(?:19|20|21)\d\d-(?:0[1-9]|1[0-2]))`;
const ACCOUNT = "(?<account>0x[0-9a-f]{40})";

const path = (pattern) => new RegExp(`^${pattern}$`);
const atStation = () => state.site.serves === "operator";
const isMember = () => atStation() && state.session !== null;
const own = (pattern, title, view, tab) => ({
  path: path(pattern),
  when: isOperator,
  title,
  view,
  tab,
});
const statements = ({ month }) => `Statements, ${monthName(month)}`;
const statement = ({ month }) => `Statement, ${monthName(month)}`;

/** @type {import("../shell/router.js").Section} */
export const OPERATOR = {
  pages: [
    own("(operator)?", "The station now", DutyPage, ""),
    own("members", "Members", MembersPage, "members"),
    own(`members/${ACCOUNT}`, "Member", MemberPage, "members"),
    own("months", "Accounts", MonthsPage, "months"),
    own(`months/${MONTH}`, ({ month }) => monthName(month), MonthPage, "months"),
    own(`months/${MONTH}/statements`, statements, StatementsPage, "months"),
    own(`months/${MONTH}/${ACCOUNT}`, statement, StatementsPage, "months"),
    own("account", "Your account", OperatorAccountPage),
    {
      path: /^months$/,
      when: isMember,
      title: "Monthly statements",
      view: MonthsPage,
      tab: "money",
    },
    {
      path: path(`months/${MONTH}/${ACCOUNT}`),
      when: isMember,
      title: statement,
      view: StatementsPage,
      tab: "money",
    },
    {
      path: /^operator\/(?<code>[\w-]{1,64})$/,
      when: atStation,
      title: "Station operator",
      view: LinkPage,
    },
    {
      path: /^(operator|(members|months)(\/.*)?)$/,
      when: atStation,
      title: "For the station operator",
      view: WayInPage,
    },
  ],
  tabs: () =>
    isOperator()
      ? [
          { to: "", name: "Now", icon: "gauge" },
          { to: "members", name: "Members", icon: "people" },
          { to: "months", name: "Accounts", icon: "money" },
        ]
      : [],
};
