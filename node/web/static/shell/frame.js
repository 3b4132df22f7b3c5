// What stands around every page: the tabs, who is signed in, and what they must know.

import { short } from "./format.js";
import { Action, useTask } from "./forms.js";
import { Icon } from "./icons.js";
import { Link, Note, Quiet } from "./parts.js";
import { currentPath, pageAt } from "./router.js";
import { onChange, session, state } from "./state.js";
import { when } from "./times.js";
import { html, useErrorBoundary, useLayoutEffect, useRef, useState } from "./view.js";
import { explain } from "./words.js";

const MISSING = {
  title: "There is no such page",
  view: () => html`<p><${Link} to="">Go to the first page<//></p>`,
  props: {},
  tab: undefined,
};

/** @param {{sections: import("./router.js").Section[]}} props */
export function App({ sections }) {
  const [, setTurn] = useState(0);
  useLayoutEffect(() => {
    const redraw = () => setTurn((turn) => turn + 1);
    window.addEventListener("hashchange", redraw);
    return onChange(redraw);
  }, []);
  const path = currentPath();
  const page = state.ready ? (pageAt(path, sections) ?? MISSING) : null;
  const tabs = page ? sections.flatMap((section) => section.tabs()) : [];
  const tab = ({ to, name, icon }) =>
    html`<${Link} to=${to} aria-current=${to === page?.tab ? "page" : null}><${Icon} name=${icon} />${name}<//>`;
  return html`
    <header>
      <${Link} class="brand" to=""><img src="web/static/icon.svg" alt="" width="26" height="26" />Phaseledger<//>
      ${tabs.length > 1 && html`<nav aria-label="Pages">${tabs.map(tab)}</nav>`}
      ${page && html`<${Who} />`}
    </header>
    <div id="banners" role="status"><${Banners} /></div>
    <main>
      ${page ? html`<${Shown} page=${page} path=${path} />` : html`<${Quiet}>Loading…<//>`}
    </main>`;
}

function Shown({ page, path }) {
  const heading = useRef(/** @type {HTMLElement | null} */ (null));
  const first = useRef(true);
  useLayoutEffect(() => {
    document.title = `${page.title} · Phaseledger`;
    if (!first.current) {
      window.scrollTo(0, 0);
      heading.current?.focus({ preventScroll: true });
    }
    first.current = false;
  }, [path, page.title]);
  // Nothing of one account's page is left for the next.
  return html`
    <h1 tabindex="-1" ref=${heading}>${page.title}</h1>
    <${Guarded} key="${path} ${state.session?.account}" page=${page} />`;
}

function Guarded({ page }) {
  const [error] = useErrorBoundary(reportError);
  if (error)
    return html`<${Note} tone="bad">This page has failed. Reload it. ${explain(error)}<//>`;
  return html`<${page.view} ...${page.props} />`;
}

function Who() {
  if (!state.session) return html`<${Link} class="who" to="sign-in">Sign in<//>`;
  const { signer, account } = state.session;
  const name = signer.silent ? "Account" : short(account);
  return html`<${Link} class="who" to="account"><${Icon} name="person" /><span>${name}</span><//>`;
}

function Banners() {
  const { market, site, trouble, heardAt, clockAhead, wrongChain } = state;
  const since = heardAt ? ` What you see is from ${when(heardAt + clockAhead)}.` : "";
  const words = navigator.onLine ? trouble : "You are offline.";
  return [
    market?.playground && html`<p class="strip">This is a playground, with play money.</p>`,
    site?.serves === "auditor" &&
      html`<p class="strip">This is an auditor's own copy, for reading.</p>`,
    trouble && html`<${Note} tone="bad">${words}${since} This page keeps trying.<//>`,
    wrongChain && html`<${WrongChain} />`,
  ];
}

function WrongChain() {
  const task = useTask();
  return html`
    <${Note} tone="warn">
      ${"Your wallet is on another network than this market. "}
      <${Action} task=${task} job=${() => session().signer.switchChain()} class="link">Switch network<//>
    <//>
    ${task.status}`;
}
