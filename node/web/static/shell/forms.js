// Controls, and running what they ask for. Their look is in forms.css.

import { Note } from "./parts.js";
import { html, useEffect, useId, useRef, useState } from "./view.js";
import { explain } from "./words.js";

// A message about an earlier action could contradict the next one.
let clearLast = () => {};

/**
 * One job at a time, and its outcome in `status`, which screen readers announce.
 * A job is given `progress(text)`, and returns what to say when it is done.
 */
export function useTask() {
  const [said, setSaid] = useState({ tone: "", text: "" });
  const busy = useRef(false);
  const say = (tone, text) => setSaid({ tone, text });

  async function run(job) {
    if (busy.current) return;
    busy.current = true;
    clearLast();
    clearLast = () => void (busy.current || say("", ""));
    say("info", "Working…");
    try {
      say("good", (await job((text) => say("info", text))) ?? "");
    } catch (error) {
      say("bad", explain(error));
    } finally {
      busy.current = false;
    }
  }

  return { run, say, busy: busy.current, status: html`<${Status} ...${said} />` };
}

function Status({ tone, text }) {
  const element = useRef(/** @type {HTMLElement | null} */ (null));
  useEffect(() => {
    if (text && tone !== "info") element.current?.scrollIntoView({ block: "nearest" });
  }, [tone, text]);
  return html`<div class="status" role="status" ref=${element}>
    ${text && html`<${Note} tone=${tone}>${text}<//>`}
  </div>`;
}

/** A button that runs `job` in `task`. It is never disabled, which would lose the focus. */
export function Action({ task, job, children, ...rest }) {
  return html`<button type="button" aria-disabled=${task.busy} onClick=${() => task.run(job)} ...${rest}>
    ${children}
  </button>`;
}

/**
 * `job(values, progress, form)` gets the named controls' values. `beside` follows the button, which
 * stands out unless it is `plain`.
 */
export function Form({ task, job, submit, beside, plain, children, ...rest }) {
  function onSubmit(event) {
    event.preventDefault();
    const form = event.currentTarget;
    task.run((progress) => job(Object.fromEntries(new FormData(form)), progress, form));
  }
  return html`<form class="stack" onSubmit=${onSubmit} ...${rest}>
    ${children}
    <div class="row buttons"><button class=${plain ? "" : "primary"} aria-disabled=${task.busy}>${submit}</button>${beside}</div>
    ${task.status}
  </form>`;
}

/**
 * An input with its label, and a hint that is read out with it. With `options`, which are
 * [value, text], it is a list. Give `defaultValue`, or `value` with `onInput`.
 */
export function Field({ label, hint, options, wide, ref, ...rest }) {
  const id = useId();
  const shared = { id, ref, "aria-describedby": hint && `${id}-hint`, ...rest };
  const option = ([value, text]) => html`<option key=${value} value=${value}>${text}</option>`;
  return html`<div class="field ${wide ? "wide" : ""}">
    <label for=${id}>${label}</label>
    ${options ? html`<select ...${shared}>${options.map(option)}</select>` : html`<input ...${shared} />`}
    ${hint && html`<p class="quiet" id="${id}-hint">${hint}</p>`}
  </div>`;
}

export const Fields = ({ children }) => html`<div class="fields">${children}</div>`;

/** One of a few `options`, which are [value, text], side by side. */
export function Choice({ label, name, options, value, onChange }) {
  const option = ([each, text]) => html`<label>
    <input type="radio" name=${name} value=${each} checked=${each === value} onChange=${() => onChange(each)} />
    ${text}
  </label>`;
  return html`<fieldset class="choice" aria-label=${label}>${options.map(option)}</fieldset>`;
}

/** It shows `on`, and asks `onChange` for the opposite. */
export function Switch({ label, on, onChange, busy }) {
  return html`<button type="button" class="switch" role="switch" aria-checked=${on} aria-disabled=${busy}
    onClick=${() => onChange(!on)}>
    <span>${label}</span><span class="track" />
  </button>`;
}
