// Which part of the image is in view. Places are [x, y]: in the image's pixels, or on the screen in CSS pixels.

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

// Room on the screen beyond the image's border, for handles and the hint.
const RIM = 64;

export class Camera {
  width = 1;
  height = 1;
  scale = 1;

  constructor(image, changed) {
    Object.assign(this, { image, changed, centre: [image.cols / 2, image.rows / 2] });
  }

  get fitting() {
    return Math.min(0.94 * this.width / this.image.cols, 0.94 * this.height / this.image.rows, 16);
  }

  // Of the pyramid: a pixel there is 2 ** level of the image's each way.
  get level() {
    return clamp(Math.floor(0.3 - Math.log2(this.scale * devicePixelRatio)), 0, this.image.top);
  }

  // [left, top, right, bottom], as far as the image reaches.
  get seen() {
    const [left, top] = this.toImage([0, 0]), [right, bottom] = this.toImage([this.width, this.height]);
    return [Math.max(left, 0), Math.max(top, 0), Math.min(right, this.image.cols), Math.min(bottom, this.image.rows)];
  }

  toScreen([x, y]) {
    return [(x - this.centre[0]) * this.scale + this.width / 2, (y - this.centre[1]) * this.scale + this.height / 2];
  }

  toImage([x, y]) {
    return [(x - this.width / 2) / this.scale + this.centre[0], (y - this.height / 2) / this.scale + this.centre[1]];
  }

  look([x, y], scale = this.scale) {
    this.centre = [clamp(x, 0, this.image.cols), clamp(y, 0, this.image.rows)];
    this.scale = scale;
    this.changed();
  }

  // Go to [left, top, right, bottom], unless all of it is in view.
  reach([left, top, right, bottom]) {
    const seen = this.seen, room = 0.8 * Math.min(this.width / (right - left), this.height / (bottom - top));
    if (left >= seen[0] && top >= seen[1] && right <= seen[2] && bottom <= seen[3]) return;
    // Near a border, the view is filled with the image rather than centred.
    const scale = Math.min(this.scale, room);
    const inside = (at, view, length) => ((half) => clamp(at, half, length - half))(Math.min((view / 2 - RIM) / scale, length / 2));
    this.look([inside((left + right) / 2, this.width, this.image.cols), inside((top + bottom) / 2, this.height, this.image.rows)], scale);
  }

  fit() {
    this.look([this.image.cols / 2, this.image.rows / 2], this.fitting);
  }

  pan([x, y]) {
    this.look([this.centre[0] + x / this.scale, this.centre[1] + y / this.scale]);
  }

  // What lies under a place on the screen stays there.
  zoom(factor, place = [this.width / 2, this.height / 2]) {
    const scale = clamp(this.scale * factor, Math.min(this.fitting / 2, 1), 64), held = this.toImage(place);
    this.look(held.map((at, axis) => at + ((this.centre[axis] - at) * this.scale) / scale), scale);
  }
}
