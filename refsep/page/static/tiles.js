// The image's own tiles, fetched as they come into view.

import { ask, Superseded } from "./api.js";
import { Raster } from "./raster.js";

const KEPT = 400, AT_ONCE = 3;

export class Tiles {
  #held = new Map();
  #fetching = new Set();

  // `shown` has the plane and the channel. `arrived` is called for each tile, with any error.
  constructor(image, camera, shown, arrived) {
    Object.assign(this, { image, camera, shown, arrived });
  }

  // Those of one level that are in view, from the middle outward.
  #inView(level) {
    const span = this.image.side * 2 ** level, [left, top, right, bottom] = this.camera.seen, found = [];
    for (let row = Math.floor(top / span); row * span < bottom; row++) {
      for (let col = Math.floor(left / span); col * span < right; col++) {
        const place = { plane: this.shown.plane, channel: this.shown.channel, level, row, col }, key = JSON.stringify(place);
        const away = Math.hypot((col + 0.5) * span - this.camera.centre[0], (row + 0.5) * span - this.camera.centre[1]);
        found.push({ place, key, away, x: col * span, y: row * span, step: 2 ** level, raster: this.#held.get(key) });
      }
    }
    return found.sort((one, other) => one.away - other.away);
  }

  get complete() {
    return this.#inView(this.camera.level).every((tile) => tile.raster !== undefined);
  }

  // What to draw, from the bottom up: a coarser level stands in for tiles that have not come yet.
  pieces() {
    const wanted = this.#inView(this.camera.level), found = [...wanted];
    for (const tile of wanted) {
      if (tile.raster === undefined) this.#fetch(tile);
      else if (this.#held.delete(tile.key)) this.#held.set(tile.key, tile.raster);
    }
    for (let level = this.camera.level + 1; !this.complete && level <= this.image.top; level++) found.unshift(...this.#inView(level));
    return found.filter((tile) => tile.raster);
  }

  async #fetch({ place, key }) {
    if (this.#fetching.has(key) || this.#fetching.size >= AT_ONCE) return;
    this.#fetching.add(key);
    let failure;
    try {
      this.#held.set(key, new Raster((await ask("tile", place)).arrays[0]));
    } catch (error) {
      this.#held.set(key, null);
      failure = error instanceof Superseded ? null : error;
    }
    this.#fetching.delete(key);
    if (this.#held.size > KEPT) this.#held.delete(this.#held.keys().next().value);
    this.arrived(failure);
  }

  sample() {
    return this.#inView(this.camera.level).flatMap(({ raster, x, y, step }) => raster?.seenFrom(x, y, step, this.camera.seen) ?? []);
  }

  // A pixel's values as they were sent, if the view is close enough to hold them.
  valuesAt([x, y]) {
    const { side } = this.image;
    const tile = this.camera.level ? undefined : this.#inView(0).find((each) => each.x === x - (x % side) && each.y === y - (y % side));
    return tile?.raster?.at(y % side, x % side) ?? [];
  }
}
