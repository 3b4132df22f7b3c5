import { keepRefreshing, refresh } from "./polling.js";
import { startRouting } from "./router.js";
import { resume } from "./session.js";
import { state } from "./state.js";
import { showFrame } from "./views/frame.js";
import { findWallets } from "./wallet.js";

// A wallet that is locked may never answer, and the page must not wait for it.
const RESUMING_MS = 1500;

showFrame();
findWallets();
await refresh();
if (state.market) {
  // If it fails, the visitor is simply asked to sign in.
  const resuming = resume().catch(() => {});
  await Promise.race([resuming, new Promise((resolve) => setTimeout(resolve, RESUMING_MS))]);
}
startRouting();
keepRefreshing();
