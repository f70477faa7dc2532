// Arrays of floats as pictures. A tone is {low, high}, with a palette if it is not grey.

const STOPS = [[13, 8, 60], [86, 16, 110], [170, 48, 98], [238, 110, 40], [250, 200, 60], [252, 255, 190]];

export const HEAT = Array.from({ length: 256 }, (_, level) => {
  const place = (level / 256) * (STOPS.length - 1), [from, to] = STOPS.slice(Math.floor(place));
  return from.map((part, index) => part + (to[index] - part) * (place % 1));
});

export class Raster {
  constructor(array) {
    Object.assign(this, array);
  }

  // It is painted again only when the tone is another object. Where there is no data it is clear.
  picture(tone) {
    if (this.tone === tone) return this.canvas;
    const { rows, cols, channels, values } = this, { low, palette } = tone, gain = 255 / (tone.high - low);
    const image = new ImageData(cols, rows), out = image.data, step = channels > 1 ? 1 : 0;
    for (let from = 0, to = 0; from < values.length; from += channels, to += 4) {
      const first = values[from], second = values[from + step], third = values[from + 2 * step];
      out[to] = (first - low) * gain;
      out[to + 1] = (second - low) * gain;
      out[to + 2] = (third - low) * gain;
      out[to + 3] = first === first || second === second || third === third ? 255 : 0;
      if (palette) out.set(palette[out[to]], to);
    }
    this.canvas ??= new OffscreenCanvas(cols, rows);
    this.canvas.getContext("2d").putImageData(image, 0, 0);
    this.tone = tone;
    return this.canvas;
  }

  at(row, col) {
    const start = (row * this.cols + col) * this.channels;
    return [...this.values.subarray(start, start + this.channels)];
  }

  // Some thousands of the values within [left, top, right, bottom] of the image, if its corner is at x, y and its pixels of this size.
  seenFrom(x, y, size, seen) {
    const ends = seen.map((at, index) => Math[index < 2 ? "floor" : "ceil"]((at - (index % 2 ? y : x)) / size));
    const [left, top, right, bottom] = [Math.max(ends[0], 0), Math.max(ends[1], 0), Math.min(ends[2], this.cols), Math.min(ends[3], this.rows)];
    if (right <= left || bottom <= top) return [];
    const found = [], step = Math.ceil(Math.sqrt(((right - left) * (bottom - top)) / 3000)) | 1;
    for (let row = top; row < bottom; row += step) for (let col = left; col < right; col += step) found.push(...this.at(row, col));
    return found.filter(Number.isFinite);
  }
}

// A tone that leaves out this share at each end. Flat values come out mid-grey.
export function spanning(sample, share = 0.005) {
  const ordered = Float32Array.from(sample).sort(), last = ordered.length - 1;
  for (const cut of [Math.floor(share * last), 0]) {
    if (ordered[cut] < ordered[last - cut]) return { low: ordered[cut], high: ordered[last - cut] };
  }
  const level = ordered[0] ?? 0, half = Math.abs(level) / 1000 + 0.5;
  return { low: level - half, high: level + half };
}
