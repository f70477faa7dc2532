// The drawn shapes. A shape is {role, kind, points, plane} in whole pixels, and is never changed in place.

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

  // The `list` is the history's, but for a change that has not yet settled.
  constructor(image, shown, history, changed) {
    Object.assign(this, { image, shown, history, changed, list: history.present.shapes });
  }

  // Take up the history's present, as after an undo.
  follow() {
    if (JSON.stringify(this.list) !== JSON.stringify(this.history.present.shapes)) [this.selected, this.corner] = [-1, -1];
    this.list = this.history.present.shapes;
  }

  get current() {
    return this.list[this.selected];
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

  settle(run = null) {
    this.history.commit({ shapes: this.list }, run);
  }

  // Drop what is being drawn or dragged.
  cancel() {
    [this.draft, this.list] = [null, this.history.present.shapes];
    this.changed();
  }

  undo() {
    if (!this.draft) return this.history.undo();
    this.sketch(this.draft.points.length > 1 && this.draft.kind === "polygon" ? { ...this.draft, points: this.draft.points.slice(0, -1) } : null);
  }
}
