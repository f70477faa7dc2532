// The work, with undo: {shapes, settings}, which is never changed in place. It is kept as it changes.

import { ask } from "./api.js";

const SETTINGS = { method: "separate", strength: 1, follow: false, kind: "", level: false, depth: 1, fixed: false, flat: true, dark: null };
const STEPS = 60, BYTES = 500_000;

function whole({ shapes, settings }) {
  const sound = ({ role, plane, points }) => ["pattern", "keep", "within"].includes(role) && Number.isInteger(plane) && points.flat().every(Number.isInteger);
  return { shapes: shapes.filter(sound), settings: { ...SETTINGS, ...settings } };
}

export class History {
  past = [];
  present = { shapes: [], settings: SETTINGS };
  future = [];
  // What was being looked at. It is kept too, but is no step to undo.
  looking = {};
  changed = () => {};
  #run = {};
  #sending = null;
  #sent = "";

  // The browser has a copy, for what was done while the server was away. Shapes from files come first, as a step of their own.
  constructor({ key, work, shapes }) {
    this.key = `refsep ${key}`;
    try {
      const [newest] = [work, JSON.parse(localStorage.getItem(this.key))].filter(Boolean).sort((one, other) => other.time - one.time);
      if (newest) Object.assign(this, { past: newest.past.map(whole), present: whole(newest.present), future: newest.future.map(whole), looking: { ...newest.looking } });
    } catch {
      // What cannot be read is no work.
    }
    if (!shapes.length) return;
    this.looking = { plane: shapes[0].plane };
    if (this.present.shapes.length) this.commit({ shapes });
    else this.present = { ...this.present, shapes };
  }

  // Changes of one `run` that follow each other quickly, as when a key is held or a slider is dragged, are one step.
  commit(changes, run = null) {
    const next = { ...this.present, ...changes };
    if (JSON.stringify(next) !== JSON.stringify(this.present)) {
      if (!run || run !== this.#run.name || performance.now() > this.#run.until) this.past = [...this.past, this.present].slice(-STEPS);
      [this.present, this.future, this.#run] = [next, [], { name: run, until: performance.now() + 800 }];
    }
    this.changed();
  }

  undo() {
    this.#travel(this.past, this.future);
  }

  redo() {
    this.#travel(this.future, this.past);
  }

  #travel(from, to) {
    if (!from.length) return;
    to.push(this.present);
    [this.present, this.#run] = [from.pop(), {}];
    this.changed();
  }

  #stored() {
    const work = { past: this.past, present: this.present, future: this.future, looking: this.looking };
    return JSON.stringify(work).length < BYTES ? work : { ...work, past: [], future: [] };
  }

  // One request is under way at a time, so that the last to arrive is the newest.
  keep() {
    if (JSON.stringify(this.#stored()) === this.#sent) return this.#sending;
    try {
      localStorage.setItem(this.key, JSON.stringify({ ...this.#stored(), time: Date.now() }));
    } catch {
      // The server's copy will do.
    }
    return (this.#sending ??= this.#send().finally(() => (this.#sending = null)));
  }

  async #send() {
    for (let work; JSON.stringify((work = this.#stored())) !== this.#sent; ) {
      this.#sent = JSON.stringify(work);
      await ask("remember", { work: { ...work, time: Date.now() } });
    }
  }
}
