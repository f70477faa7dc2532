// Saving the mark and the model, and running the whole image.

import { ask } from "./api.js";
import { $ } from "./panel.js";

function say(text, failed = false) {
  Object.assign($("said"), { textContent: text, className: failed ? "error" : "" });
}

export class Finishing {
  running = false;
  #subject = null;

  // `choice` gives the present one, or null. `changed` is called when a run starts or ends.
  constructor(choice, changed) {
    Object.assign(this, { choice, changed });
    for (const name of ["save-mark", "save-model"]) $(name).onclick = () => this.#save(name).catch((error) => say(error.message, true));
    $("run").onclick = () => (this.running ? ask("stop") : this.#run()).catch((error) => say(error.message, true));
  }

  // What was saved or run is no longer what is on screen once the choice is another.
  concerns(subject) {
    if (subject !== this.#subject && !this.running) say("");
    this.#subject = subject;
  }

  async #save(name) {
    const choice = this.choice();
    say("Saving\u2026");
    say(Object.entries(await ask(name, choice)).map(([flag, path]) => `Saved ${path}, for ${flag}`).join("\n"));
  }

  async #run() {
    const choice = this.choice();
    this.#set(true);
    try {
      await ask("run", choice);
    } finally {
      await this.follow();
    }
  }

  // A run that is going on, to its end. After the page is loaded again there may be one.
  async follow() {
    try {
      let { run } = await ask("status");
      for (; run?.status === "running"; { run } = await ask("status")) {
        this.#set(true);
        $("progress").value = run.share;
        say(`${Math.floor(100 * run.share)}%`);
        await new Promise((resume) => setTimeout(resume, 200));
      }
      if (!this.running || !run) return;
      const done = [`Done. The cleaned image is ${run.cleaned}`, ...run.warnings.map((text) => `Warning: ${text}`), ...run.notes];
      say({ done: done.join("\n"), stopped: "Stopped." }[run.status] ?? run.error, run.status === "failed");
    } finally {
      this.#set(false);
    }
  }

  #set(running) {
    if (running === this.running) return;
    this.running = running;
    Object.assign($("progress"), { hidden: !running, value: 0 });
    $("run").textContent = running ? "Stop" : "Run on the whole image";
    this.changed();
  }
}
