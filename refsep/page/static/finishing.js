// Saving the mark and the model, and running the whole image.

import { ask, Superseded } from "./api.js";
import { $ } from "./panel.js";

function ending({ status, error, count, changed, cleaned, folder, warnings = [], notes = [] }) {
  if (status === "stopped") return ["Stopped."];
  const where = cleaned ? `The cleaned image is ${cleaned}` : `The results are in ${folder}`;
  const done = !count ? [] : !changed ? [`Nothing was removed. ${cleaned ? `${cleaned} is the image as it was` : `The images in ${folder} are as they were`}`]
    : [`Done${changed < count ? `, with nothing removed from ${count - changed} of ${count}` : ""}. ${where}`];
  return [...done, ...(error ? [error] : []), ...warnings.map((text) => `Warning: ${text}`), ...notes];
}

// It asks before anything is replaced.
function confirmed(paths) {
  $("replaced").textContent = paths.join("\n");
  $("replacing").returnValue = "";
  $("replacing").showModal();
  return new Promise((resolve) => ($("replacing").onclose = () => resolve($("replacing").returnValue === "replace")));
}

export class Finishing {
  // The server's last word on a run, and whether this page has asked for one that it has not yet heard of.
  #run = null;
  #awaited = null;
  #saved = null;

  // `page.chosen` gives the present choice, or null. `changed` is called when there is something else to say.
  constructor(page, changed) {
    Object.assign(this, { page, changed });
    for (const name of ["save-mark", "save-model"]) $(name).onclick = () => this.#said(this.#save(name));
    // Stop lies where Run did, so the second half of a double click must not reach it.
    $("run").onclick = (event) => event.detail < 2 && this.#said(this.running ? ask("stop") : this.#start());
    for (const button of $("replacing").querySelectorAll("button")) button.onclick = () => $("replacing").close(button.value);
  }

  get running() {
    return Boolean(this.#awaited) || this.#run?.status === "running";
  }

  heard(run) {
    if (run?.id === this.#awaited) this.#awaited = null;
    this.#run = run;
  }

  // What was saved is spoken of for as long as it is what is on screen. A run's outcome says whose it is.
  get message() {
    if (this.#saved?.of === JSON.stringify(this.page.history.present)) return this.#saved;
    if (this.running) return { lines: [`${Math.floor(100 * this.share)}%`] };
    if (!this.#run) return { lines: [] };
    const earlier = this.#run.command === this.page.shown.command ? [] : [`An earlier command was run, and not the one below:\n${this.#run.command}`];
    const lines = ending(this.#run).map((line) => (earlier.length ? line.replace(/^Done/, "It ended") : line));
    return { lines: [...earlier, ...lines], failed: this.#run.status === "failed" };
  }

  get share() {
    return this.#awaited ? 0 : this.#run?.share ?? 0;
  }

  #say(lines, failed = false, of = JSON.stringify(this.page.history.present)) {
    this.#saved = lines && { lines, failed, of };
    this.changed();
  }

  async #said(work) {
    await work.catch((error) => error instanceof Superseded || this.#say([error.message], true));
  }

  async #save(name) {
    const { present } = this.page.history, sent = { ...this.page.chosen(), shapes: present.shapes };
    this.#say(["Saving\u2026"]);
    let reply = await ask(name, sent);
    if (reply.replaces && !(await confirmed(reply.replaces))) return this.#say(["Nothing was saved."]);
    if (reply.replaces) reply = await ask(name, { ...sent, confirmed: true });
    this.#say([...Object.entries(reply.saved).map(([flag, path]) => `Saved ${path}, for ${flag}`), ...reply.notes], false, JSON.stringify(present));
  }

  async #start() {
    const id = (this.#awaited = String(Math.random()));
    this.#say(null);
    try {
      await ask("run", { ...this.page.chosen(), id });
    } catch (error) {
      this.#awaited = null;
      throw error;
    }
  }
}
