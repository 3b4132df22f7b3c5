// The twelve words, shown until their owner has proved to have them.

import { save } from "../../shell/files.js";
import { Field, Fields, Form, useTask } from "../../shell/forms.js";
import { keepKey } from "../../shell/keys.js";
import { Badge, Card, Quiet, Row } from "../../shell/parts.js";
import { change } from "../../shell/state.js";
import { html, useState } from "../../shell/view.js";

// Which words are asked for, counted from 1.
const ASKED = [3, 10];

/** @param {{held: import("../../shell/keys.js").KeptKey}} props */
export function BackupCard({ held }) {
  const task = useTask();
  const [step, setStep] = useState("hidden");
  const words = held.words?.split(" ");
  const badge = held.saved
    ? html`<${Badge} tone="good">Saved<//>`
    : html`<${Badge} tone="warn">Not saved yet<//>`;
  const card = (content) => html`<${Card} title="Backup" aside=${badge}>${content}<//>`;
  const next = (to, text) =>
    html`<button type="button" class=${held.saved ? "" : "primary"} onClick=${() => setStep(to)}>${text}</button>`;

  if (!words) {
    return card(html`<p>
      Your twelve words are not on this device any more. Keep them safe: you need them to take money out, and to sign in on another device.
    </p>`);
  }
  function confirm(typed) {
    if (ASKED.some((place) => typed[place].trim().toLowerCase() !== words?.[place - 1])) {
      throw new Error("Those are not the words. Look at them again.");
    }
    keepKey({ ...held, saved: true, words: held.device ? undefined : held.words });
    setStep("hidden");
    change({});
  }
  const download = () =>
    save(
      "phaseledger-backup.txt",
      words.map((word, place) => `${place + 1}. ${word}\n`).join(""),
      "text/plain",
    );
  const field = (place) =>
    html`<${Field} label="Word ${place}" name=${place} required autocomplete="off" autocapitalize="none" />`;

  return card(
    {
      hidden: html`
        <p>Twelve words bring your account back if you lose this device, or its browser forgets it. Nobody else can.</p>
        <${Row}>${next("shown", "Show the words")}<//>`,
      shown: html`
        <p>Write them down in this order, or save the file. Whoever has them can take your deposit.</p>
        <ol class="words">${words.map((word) => html`<li>${word}</li>`)}</ol>
        <div class="row buttons">
          ${next(held.saved ? "hidden" : "asked", "I have saved them")}
          <button type="button" onClick=${download}>Save as a file</button>
        </div>`,
      asked: html`<${Form} task=${task} job=${confirm} submit="Confirm"
        beside=${html`<button type="button" onClick=${() => setStep("shown")}>Back</button>`}>
        <${Fields}>${ASKED.map(field)}<//>
        ${held.device && html`<${Quiet}>This device then forgets the words, so that whoever finds it cannot take your money.<//>`}
      <//>`,
    }[step],
  );
}
