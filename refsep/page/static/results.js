// The result of the present choice, part by part, from the middle of the view outward.

import { ask, Superseded } from "./api.js";
import { HEAT, Raster, spanning } from "./raster.js";

const MOST = 16, KEPT = 32, PAUSE = 120;

export class Results {
  report = null;
  error = null;
  busy = false;
  tones = {};
  #parts = new Map();
  #stale = [];
  #work = new AbortController();
  #choice = null;
  #grid = null;
  #layer = "";

  constructor(camera, shown, changed) {
    Object.assign(this, { camera, shown, changed });
  }

  // Start afresh, or with null stop. The last result stays up until this one covers it, unless it is of another layer.
  choose(choice) {
    const layer = `${this.shown.plane} ${this.shown.channel}`;
    this.#stale = choice && layer === this.#layer ? this.#drawn().slice(-KEPT) : [];
    this.#work.abort();
    this.#work = new AbortController();
    [this.#choice, this.#layer, this.#grid, this.#parts] = [choice, layer, null, new Map()];
    Object.assign(this, { error: null, busy: false, report: choice && this.report });
    this.fill();
    this.changed();
  }

  // Fetch whatever the view lacks.
  async fill() {
    if (!this.#choice || this.busy || this.error || (this.#grid && !this.#missing())) return;
    const { signal } = this.#work;
    this.busy = true;
    this.changed();
    try {
      await new Promise((resume) => setTimeout(resume, PAUSE));
      if (!this.#grid) this.report = this.#grid = await ask("learn", this.#choice, signal);
      for (let place; (place = this.#missing()); this.changed()) {
        const { plane, channel } = this.shown, { row, col } = place;
        this.#add(place, await ask("part", { ...this.#choice, plane, channel, row, col }, signal));
      }
    } catch (error) {
      if (signal.aborted) return;
      this.error = error instanceof Superseded ? "another tab took over: change the mark to go on here" : error.message;
      this.report = null;
    }
    [this.busy, this.#stale] = [false, []];
    this.changed();
  }

  #add({ key, x, y }, report) {
    const [residual, pattern, score] = report.arrays.map((array) => new Raster(array));
    if (!this.#parts.size) {
      const { low, high } = spanning(pattern.sample(), 0.002), reach = Math.max(-low, high);
      this.tones = { pattern: { low: -reach, high: reach }, score: { ...spanning(score.sample()), palette: HEAT } };
    }
    this.report = report;
    this.#parts.set(key, { x, y, residual, pattern, score });
    const wanted = new Set(this.#inView().slice(0, MOST).map((place) => place.key));
    for (const old of this.#parts.keys()) if (this.#parts.size > KEPT && !wanted.has(old)) this.#parts.delete(old);
  }

  #inView() {
    const [left, top, right, bottom] = this.camera.seen, { xs, ys } = this.#grid, found = [];
    const touched = (edges, low, high) => [...edges.keys()].filter((k) => edges[k] < high && edges[k + 1] > low);
    for (const row of touched(ys, top, bottom)) {
      for (const col of touched(xs, left, right)) {
        const away = Math.hypot(xs[col] + xs[col + 1] - 2 * this.camera.centre[0], ys[row] + ys[row + 1] - 2 * this.camera.centre[1]);
        found.push({ row, col, away, key: `${row} ${col}`, x: xs[col], y: ys[row] });
      }
    }
    return found.sort((one, other) => one.away - other.away);
  }

  #missing() {
    return this.#inView().slice(0, MOST).find((place) => !this.#parts.has(place.key));
  }

  #drawn() {
    const fresh = [...this.#parts.values()];
    return [...this.#stale.filter((old) => !fresh.some(({ x, y }) => x === old.x && y === old.y)), ...fresh];
  }

  // More is in view than is worked out.
  get partial() {
    return Boolean(this.#grid) && this.#inView().length > MOST;
  }

  pieces(name) {
    return this.#drawn().map((part) => ({ x: part.x, y: part.y, step: 1, raster: part[name] }));
  }
}
