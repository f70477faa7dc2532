// The drawn shapes, with undo. A shape is {role, kind, points, plane} in whole pixels, and is never changed in place.

import { clamp } from "./camera.js";

const LEAST = 2;

export function bounds(points) {
  const xs = points.map(([x]) => x), ys = points.map(([, y]) => y);
  return [Math.min(...xs), Math.min(...ys), Math.max(...xs), Math.max(...ys)];
}

export function box(role, one, other) {
  const [left, top, right, bottom] = bounds([one, other]);
  return { role, kind: "box", points: [[left, top], [right, top], [right, bottom], [left, bottom]] };
}

export function isFlat({ points }) {
  const [left, top, right, bottom] = bounds(points);
  return points.length < 3 || right - left < LEAST || bottom - top < LEAST;
}

export function holds({ points }, [x, y]) {
  let inside = false;
  points.forEach(([x0, y0], index) => {
    const [x1, y1] = points.at(index - 1);
    if (y0 > y !== y1 > y && x < x0 + ((y - y0) * (x1 - x0)) / (y1 - y0)) inside = !inside;
  });
  return inside;
}

export class Shapes {
  list = [];
  selected = -1;
  corner = -1;
  // The shape being drawn, which is not yet in the list.
  draft = null;
  #settled = [];
  #past = [];
  #future = [];
  #run = {};

  constructor(image, shown, changed) {
    Object.assign(this, { image, shown, changed });
  }

  // A command has one --plane, so all the shapes lie where the pattern was last drawn.
  get plane() {
    return this.#settled.findLast((shape) => shape.role === "pattern")?.plane ?? 0;
  }

  get current() {
    return this.list[this.selected];
  }

  get canUndo() {
    return Boolean(this.#past.length || this.draft);
  }

  get canRedo() {
    return Boolean(this.#future.length);
  }

  snapped([x, y]) {
    return [clamp(Math.round(x), 0, this.image.cols), clamp(Math.round(y), 0, this.image.rows)];
  }

  moved(shape, [x, y]) {
    const [left, top, right, bottom] = bounds(shape.points);
    const shift = [clamp(Math.round(x), -left, this.image.cols - right), clamp(Math.round(y), -top, this.image.rows - bottom)];
    return { ...shape, points: shape.points.map((point) => [point[0] + shift[0], point[1] + shift[1]]) };
  }

  withCorner(shape, corner, place) {
    if (shape.kind === "box") return box(shape.role, this.snapped(place), shape.points[(corner + 2) % 4]);
    return { ...shape, points: shape.points.with(corner, this.snapped(place)) };
  }

  // Its top left stays.
  resized(shape, [x, y]) {
    const [left, top, right, bottom] = bounds(shape.points), far = this.snapped([Math.max(right + x, left), Math.max(bottom + y, top)]);
    const place = ([u, v]) => [left + ((u - left) * (far[0] - left)) / (right - left), top + ((v - top) * (far[1] - top)) / (bottom - top)];
    return { ...shape, points: shape.points.map((point) => this.snapped(place(point))) };
  }

  select(index, corner = -1) {
    [this.selected, this.corner] = [index, corner];
    this.changed();
  }

  sketch(draft) {
    this.draft = draft;
    this.changed();
  }

  add(shape) {
    this.draft = null;
    if (!isFlat(shape)) [this.list, this.selected, this.corner] = [[...this.list, { ...shape, plane: this.shown.plane }], this.list.length, -1];
    this.settle();
  }

  // Show the selected shape as another. It counts once it is settled.
  show(shape) {
    if (!isFlat(shape)) this.list = this.list.with(this.selected, { ...shape, plane: this.current.plane });
    this.changed();
  }

  remove(index = this.selected) {
    const shape = this.list[index], fewer = index === this.selected && shape?.kind === "polygon" && this.corner >= 0;
    const rest = fewer && { ...shape, points: shape.points.filter((_, corner) => corner !== this.corner) };
    this.list = rest && !isFlat(rest) ? this.list.with(index, rest) : this.list.filter((each) => each !== shape);
    [this.selected, this.corner] = [this.list.indexOf(rest), -1];
    this.settle();
  }

  // Changes of one `run` that follow each other quickly, as when a key is held, are one step to undo.
  settle(run = null) {
    const same = JSON.stringify(this.list) === JSON.stringify(this.#settled);
    if (!same) {
      if (!run || run !== this.#run.name || performance.now() > this.#run.until) this.#past.push(this.#settled);
      [this.#settled, this.#future, this.#run] = [this.list, [], { name: run, until: performance.now() + 800 }];
    }
    this.changed();
  }

  undo() {
    if (!this.draft) return this.#travel(this.#past, this.#future);
    this.sketch(this.draft.points.length > 1 && this.draft.kind === "polygon" ? { ...this.draft, points: this.draft.points.slice(0, -1) } : null);
  }

  redo() {
    this.#travel(this.#future, this.#past);
  }

  #travel(from, to) {
    if (!from.length) return;
    to.push(this.#settled);
    this.list = this.#settled = from.pop();
    [this.selected, this.corner, this.#run] = [-1, -1, {}];
    this.changed();
  }

  restore(list) {
    this.list = this.#settled = list;
  }

  // As the options of these names take them.
  options(role, prefix = "") {
    const own = (kind) => this.#settled.filter((shape) => shape.role === role && shape.kind === kind).map((shape) => shape.points);
    const boxes = own("box").map(bounds).map(([left, top, right, bottom]) => [left, top, right - left, bottom - top]);
    return { [`${prefix}box`]: boxes, [`${prefix}polygon`]: own("polygon") };
  }
}
