// Parts of a page that keep themselves up to date.

import { h, replace } from "./dom.js";
import { explain } from "./feedback.js";
import { note, quiet } from "./parts.js";
import { onChange } from "./state.js";

const watchers = new Map();

onChange(() => {
  for (const [element, watcher] of watchers) {
    if (element.isConnected) watcher();
    else watchers.delete(element);
  }
});

/** Call `watcher` now, and at each change of state for as long as `element` is on the page. */
export function watch(element, watcher) {
  watchers.set(element, watcher);
  watcher();
  return element;
}

/**
 * Show what `draw` gives, at once or in time, and draw again when `key()` changes or after a
 * failure. A drawing that looks the same is dropped, so focus and open details stay as they are.
 */
export function live(key, draw) {
  const element = h("div", { class: "live" }, quiet("Loading…"));
  let drawnFor, shown;
  let turn = 0;

  function show(content) {
    const fresh = h("div", {}, content);
    if (fresh.innerHTML === shown) return;
    shown = fresh.innerHTML;
    replace(element, [...fresh.childNodes]);
  }

  return watch(element, async () => {
    const wanted = JSON.stringify([key()]);
    if (wanted === drawnFor) return;
    drawnFor = wanted;
    const mine = ++turn;
    try {
      const drawing = draw();
      const content = drawing instanceof Promise ? await drawing : drawing;
      if (mine === turn) show(content);
    } catch (error) {
      if (mine !== turn) return;
      drawnFor = undefined;
      show(note("bad", explain(error)));
    }
  });
}
