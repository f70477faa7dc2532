// The contrast of each view. The input and the residual share one; the pattern and the score each have their own.

import { ask } from "./api.js";
import { HEAT, spanning } from "./raster.js";

export class Tones {
  // For each: the ends that were set from what was in view, if any; and the two sliders.
  #own = Object.fromEntries(["picture", "pattern", "score"].map((name) => [name, { ends: null, contrast: 0, brightness: 0 }]));
  #usual = null;
  #layer = "";
  #made = {};

  constructor(image, shown, tiles, results, changed) {
    Object.assign(this, { image, shown, tiles, results, changed });
  }

  get #name() {
    return this.shown.view in this.#own ? this.shown.view : "picture";
  }

  get sliders() {
    return this.#own[this.#name];
  }

  get complete() {
    return this.#usual?.layer === this.#layer;
  }

  set(changes) {
    Object.assign(this.sliders, changes);
    this.changed();
  }

  // From what is in view.
  level() {
    const sample = this.#name === "picture" ? this.tiles.sample() : this.results.sample(this.#name);
    this.set({ ends: sample.length ? spanning(sample) : null, contrast: 0, brightness: 0 });
  }

  // A plane opens with the contrast of all of it. One that was set by hand holds for the other planes.
  async follow() {
    const { plane, channel } = this.shown, own = this.#own.picture, layer = `${channel} ${plane}`;
    if (layer === this.#layer) return;
    const same = this.#layer.startsWith(`${channel} `);
    this.#layer = layer;
    if (same && this.#usual && (own.ends || own.contrast || own.brightness)) return void (this.#usual.layer = layer);
    const { dtype, colour, origin, unit } = this.image;
    const { ends } = dtype === "uint8" && colour ? { ends: [-origin / unit, (255 - origin) / unit] } : await ask("usual", { plane, channel }).catch(() => ({}));
    if (layer !== this.#layer) return;
    [this.#usual, own.ends] = [{ ...spanning(ends ?? [], 0), layer }, null];
    this.changed();
  }

  // It is the same object for as long as it is the same tone.
  of(name) {
    const { ends, contrast, brightness } = this.#own[name];
    let base = ends ?? (name === "picture" ? this.#usual : this.results.ends[name] && spanning(this.results.ends[name], 0));
    if (!base) return null;
    if (name === "pattern") base = { low: -Math.max(-base.low, base.high), high: Math.max(-base.low, base.high) };
    const middle = (base.low + base.high) / 2 - brightness * (base.high - base.low) / 2, half = (base.high - base.low) / 2 ** (1 + contrast);
    const tone = { low: middle - half, high: middle + half, palette: name === "score" ? HEAT : null };
    if (tone.low !== this.#made[name]?.low || tone.high !== this.#made[name].high) this.#made[name] = tone;
    return this.#made[name];
  }
}
