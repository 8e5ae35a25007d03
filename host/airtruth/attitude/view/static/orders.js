// Tells the server to change something, and shows its answer.

import { element, put } from "./text.js";

// A refusal stays until it is dismissed or the next order succeeds.
const SHOWN_MS = 8000;
let key = "", timer = 0;

export const setKey = (next) => (key = next);

function say(text, isRefusal) {
  put("answer", text, isRefusal);
  clearTimeout(timer);
  if (text && !isRefusal) timer = setTimeout(() => say(""), SHOWN_MS);
}

export async function order(name, fields = {}) {
  try {
    const headers = { "Content-Type": "application/json", "X-Airtruth-Key": key };
    const response = await fetch(`do/${name}`, { method: "POST", headers, body: JSON.stringify(fields) });
    say(await response.text(), !response.ok);
  } catch {
    say("airtruth view did not answer, so that may not have happened.", true);
  }
}

// A second click does nothing until the first is answered.
export function onClick(id, act) {
  const button = element(id);
  button.addEventListener("click", async (event) => {
    event.preventDefault();
    if (button.ariaBusy) return;
    button.ariaBusy = "true";
    await act();
    button.ariaBusy = null;
  });
}

// For a slider: one order at a time, and of those that pile up only the last.
export class Latest {
  waiting = null;
  isSending = false;
  sentAt = -Infinity;

  constructor(name) {
    this.name = name;
  }

  // Until an update has caught up with the order, it would pull the slider back.
  get isFresh() {
    return this.isSending || performance.now() - this.sentAt < 400;
  }

  async send(fields) {
    this.waiting = { ...this.waiting, ...fields };
    if (this.isSending) return;
    this.isSending = true;
    while (this.waiting) {
      const next = this.waiting;
      this.waiting = null;
      await order(this.name, next);
    }
    [this.isSending, this.sentAt] = [false, performance.now()];
  }
}

element("answer").addEventListener("click", () => say(""));
