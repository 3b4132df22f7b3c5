// Where the pages start, and the sections that they are made of.

import { DRIVER } from "./driver/section.js";
import { HISTORY } from "./history/section.js";
import { OPERATOR } from "./operator/section.js";
import { App } from "./shell/frame.js";
import { keepRefreshing, refresh } from "./shell/polling.js";
import { html, render } from "./shell/view.js";
import { findWallets } from "./shell/wallet.js";

findWallets();
render(html`<${App} sections=${[OPERATOR, DRIVER, HISTORY]} />`, document.body);
await refresh();
keepRefreshing();
