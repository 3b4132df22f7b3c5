// Reading from the node for a view, and reading again when something may have changed.

import { Note, Quiet } from "./parts.js";
import { state } from "./state.js";
import { html, useEffect, useRef, useState } from "./view.js";
import { explain } from "./words.js";

/**
 * What `load` gives. It runs again when one of `keys` changes, and after a failure. For a live
 * view, put `state.beat` (every few seconds) or `state.progress` (a round moved on) among them.
 * The last answer stays while the next is awaited, and while the node is away.
 *
 * @template T
 * @param {() => Promise<T>} load
 * @param {unknown[]} keys
 * @returns {{data: T | undefined, error: string | null, reload: () => Promise<void>}}
 */
export function useLoad(load, keys = []) {
  const [known, setKnown] = useState(/** @type {any} */ ({ data: undefined, error: null }));
  const turns = useRef({ asked: 0, shown: 0, retries: 0, beat: 0 }).current;

  async function reload() {
    const mine = ++turns.asked;
    const found = await load().then(
      (data) => ({ data, error: null }),
      (error) => ({ error: explain(error) }),
    );
    if (mine < turns.shown) return;
    turns.shown = mine;
    setKnown((before) => ({ ...before, ...found }));
  }

  if (known.error && turns.beat !== state.beat) turns.retries++;
  turns.beat = state.beat;
  useEffect(() => void reload(), [...keys, turns.retries]);
  return { ...known, reload };
}

/** `draw(data)` once it is there, and until then why it is not. */
export function shown({ data, error }, draw) {
  // While the node is away, the frame says so.
  const failure = error && !(state.trouble && data) && html`<${Note} tone="bad">${error}<//>`;
  if (data === undefined) return failure || html`<${Quiet}>Loading…<//>`;
  return [failure, draw(data)];
}

/** Draw the view again this often. */
export function useTick(milliseconds) {
  const [, setCount] = useState(0);
  useEffect(() => {
    const timer = setInterval(() => setCount((count) => count + 1), milliseconds);
    return () => clearInterval(timer);
  }, [milliseconds]);
}
