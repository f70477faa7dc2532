// The result of the present choice, part by part: first where the mark is, then from the middle of the view outward.

import { ask, pause, Superseded } from "./api.js";
import { Raster } from "./raster.js";

const PIXELS = 12e6, PAUSE = 120;

export class Results {
  report = null;
  error = null;
  busy = false;
  // The lowest and the highest of the pattern and of the score, over all the parts so far.
  ends = {};
  #parts = new Map();
  #stale = [];
  #work = new AbortController();
  #choice = null;
  #grid = null;
  #layer = "";
  #held = false;

  constructor(camera, shown, changed) {
    Object.assign(this, { camera, shown, changed });
  }

  // Start afresh, or with null stop. The last result stays up until this one covers it, unless it is of another layer.
  choose(choice) {
    const layer = `${this.shown.plane} ${this.shown.channel}`;
    this.#stale = choice && layer === this.#layer ? this.#drawn() : [];
    [this.#choice, this.#layer, this.#grid, this.#parts] = [choice, layer, null, new Map()];
    Object.assign(this, { error: null, report: choice && this.report });
    this.#again();
  }

  // While a whole run has the server, what has been worked out stays, and no more is asked for.
  hold(held) {
    if (held === this.#held) return;
    this.#held = held;
    this.#again();
  }

  #again() {
    this.#work.abort();
    [this.#work, this.busy] = [new AbortController(), false];
    this.fill();
    this.changed();
  }

  // Fetch whatever the view lacks.
  async fill() {
    if (!this.#choice || this.#held || this.busy || this.error || (this.#grid && !this.#missing())) return;
    const { signal } = this.#work;
    this.busy = true;
    this.changed();
    try {
      await pause(PAUSE);
      if (!this.#grid) this.report = this.#grid = await ask("learn", this.#choice, { signal });
      for (let place; (place = this.#missing()); this.changed()) {
        const { plane, channel } = this.shown, { row, col } = place, level = this.camera.level;
        this.#add({ ...place, level }, await ask("part", { ...this.#choice, plane, channel, row, col, level }, { signal }));
      }
    } catch (error) {
      if (signal.aborted) return;
      this.error = error instanceof Superseded ? "Another tab took over: change the mark to go on here" : error.message;
      this.report = null;
    }
    [this.busy, this.#stale] = [false, []];
    this.changed();
  }

  #add(place, report) {
    const [residual, pattern, score] = report.arrays.map((array) => new Raster(array));
    for (const [name, own] of Object.entries(report.ends)) {
      const all = [...(own ?? []), ...(this.#parts.size ? this.ends[name] : [])];
      this.ends[name] = all.length ? [Math.min(...all), Math.max(...all)] : [];
    }
    this.report = report;
    this.#parts.set(place.key, { ...place, residual, pattern, score });
    const wanted = new Set(this.#inView().map(({ key }) => key));
    let pixels = 0;
    for (const [key, part] of [...this.#parts].reverse()) {
      pixels += part.score.values.length;
      if (pixels > PIXELS && !wanted.has(key)) this.#parts.delete(key);
    }
  }

  #within([left, top, right, bottom]) {
    const { xs, ys } = this.#grid, found = [];
    const touched = (edges, low, high) => [...edges.keys()].filter((k) => edges[k] < high && edges[k + 1] > low);
    for (const row of touched(ys, top, bottom)) {
      for (const col of touched(xs, left, right)) {
        const away = Math.hypot(xs[col] + xs[col + 1] - 2 * this.camera.centre[0], ys[row] + ys[row + 1] - 2 * this.camera.centre[1]);
        found.push({ row, col, away, key: `${row} ${col}`, x: xs[col], y: ys[row], width: xs[col + 1] - xs[col], height: ys[row + 1] - ys[row] });
      }
    }
    return found.sort((one, other) => one.away - other.away);
  }

  #inView() {
    return this.#within(this.camera.seen);
  }

  // The mark's own part sets the tones, and without it the warnings would speak only of places that have no pattern.
  #missing() {
    const [x, y] = this.#grid.centre ?? this.camera.centre, [marked] = this.#parts.size ? [] : this.#within([x, y, x + 0.5, y + 0.5]);
    return marked ?? this.#inView().find(({ key }) => !(this.#parts.get(key)?.level <= this.camera.level));
  }

  #drawn() {
    const fresh = [...this.#parts.values()], covered = new Set(fresh.map(({ x, y }) => `${x} ${y}`));
    return [...this.#stale.filter(({ x, y }) => !covered.has(`${x} ${y}`)), ...fresh];
  }

  // The share of the view's parts that have come.
  get share() {
    const seen = this.#grid ? this.#inView() : [];
    return seen.length > 1 ? seen.filter(({ key }) => this.#parts.has(key)).length / seen.length : null;
  }

  pieces(name) {
    return this.#drawn().map((part) => ({ ...part, step: 2 ** part.level, raster: part[name] }));
  }

  sample(name) {
    return this.pieces(name).flatMap(({ raster, x, y, step }) => raster.seenFrom(x, y, step, this.camera.seen));
  }

  // A pixel's values as they were sent, if the view is close enough to hold them.
  valuesAt(name, [x, y]) {
    const part = [...this.#parts.values()].find((each) => !each.level && x >= each.x && y >= each.y && x < each.x + each.width && y < each.y + each.height);
    return part?.[name].at(y - part.y, x - part.x) ?? [];
  }
}
