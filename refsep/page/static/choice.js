// What the server is asked to try, from the work on the page.

import { bounds } from "./shapes.js";

const PREFIXES = { pattern: "", keep: "keep_", within: "within_" };

function asOptions(shapes, roles) {
  return Object.fromEntries(roles.flatMap((role) => {
    const own = (kind) => shapes.filter((shape) => shape.role === role && shape.kind === kind).map((shape) => shape.points);
    const boxes = own("box").map(bounds).map(([left, top, right, bottom]) => [left, top, right - left, bottom - top]);
    return [[`${PREFIXES[role]}box`, boxes], [`${PREFIXES[role]}polygon`, own("polygon")]];
  }));
}

// How the image is read. Only separate has flat fields.
export function reading({ method, flat, dark }) {
  return method === "separate" ? { no_flat: !flat, dark } : { no_flat: true };
}

// A method and its options, or null while nothing says what the pattern is. Shapes on several planes go `apart`.
export function choice({ shapes, settings }, image) {
  const { method, strength, follow, kind, level } = settings, whole = method === "separate", deep = image.planes > 1;
  const marks = shapes.filter(({ role }) => role === "pattern" || (role === "keep" && whole));
  if (!marks.some(({ role }) => role === "pattern") && !(whole && kind && kind !== "texture")) return null;
  const planes = new Set(marks.map(({ plane }) => Math.min(plane, image.planes - 1)));
  const marked = planes.size > 1 ? {} : { ...asOptions(marks, ["pattern"]), plane: [...planes][0] ?? 0, ...(whole ? asOptions(marks, ["keep"]) : {}) };
  const further = { kind: kind || null, strength, follow, level, depth: deep ? settings.depth : 1, fixed: deep && settings.fixed, dark: settings.dark, no_flat: image.fielded && !settings.flat };
  const options = { ...marked, ...asOptions(shapes, ["within"]), ...(whole ? further : {}) };
  return { method, options, ...(planes.size > 1 ? { apart: marks } : {}) };
}
