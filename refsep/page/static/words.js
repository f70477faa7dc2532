// What the page says of the image and of its result.

export function hint({ shapes, shown, chosen }) {
  if (shapes.draft?.kind === "polygon") return shown.byKeys ? "Move with the arrows, and press Enter at each corner. C closes it." : "Click each corner, and then the first again.";
  if (chosen()) return "";
  if (shown.role !== "pattern") return "The pattern needs a mark too: choose \u201cPattern\u201d, and draw it.";
  const none = shown.suggestion === null && !shapes.list.length ? "No pattern is evident, so no box is suggested. " : "";
  return none + (shown.tool === "polygon" ? "Click round a place where the pattern is most alone." : "Drag a box where the pattern is most alone, several periods across.");
}

const expected = ({ findings }, plane) => findings.planes?.find((each) => each.plane === plane)?.expected_gain;

export function gain(report, plane) {
  const own = report ? expected(report, plane) : undefined;
  return own === undefined ? "" : own > 0 ? `Expected gain: ${own.toFixed(1)} dB` : "Nothing is removed";
}

export function found(report) {
  const { parameters, findings } = report ?? {};
  if (!report || !("expected_gain" in findings ? findings.expected_gain > 0 : (findings.evidence ?? 0) > -0.5)) return "";
  const lines = (findings.lines ?? []).map(({ shape, angle }) => (shape === "rings" ? "rings" : `${shape === "fan" ? "fanned " : ""}lines at ${Math.round(angle)}\u00b0`));
  const counted = (name, word) => (findings[name]?.length ? [`${findings[name].length} ${word}${findings[name].length > 1 ? "s" : ""}`] : []);
  const size = parameters.period ? `a period of ${parameters.period.toFixed(1)} pixels` : `patches of ${parameters.patch.join(" \u00d7 ")}`;
  const mixing = { add: ["added to the picture"], multiply: ["following the light"] }[parameters.mixing] ?? [];
  const looks = new Set((findings.looks ?? []).map(({ look }) => look));
  return `Found ${[...looks, ...lines, ...counted("waves", "exact wave"), ...counted("tones", "tone"), size, ...mixing].join(", ")}.`;
}

// The values under the pointer, of whatever is drawn there.
export function readout({ image, camera, tiles, results, shown, wiped }) {
  const [x, y] = shown.pointer?.map(Math.floor) ?? [-1, -1];
  if (x < 0 || y < 0 || x >= image.cols || y >= image.rows) return "";
  const drawn = shown.view === "wipe" ? (camera.toScreen(shown.pointer)[0] > wiped() * camera.width ? "residual" : "input") : shown.view;
  const name = drawn !== "input" && results.pieces(drawn).length ? drawn : "input";
  const [origin, unit] = { pattern: [0, image.unit], score: [0, 1] }[name] ?? [image.origin, image.unit];
  const typed = (value) => (Number.isNaN(value) ? "no data" : name === "input" && !image.dtype.startsWith("float") ? Math.round(value) : Number(value.toPrecision(5)));
  const values = (name === "input" ? tiles.valuesAt([x, y]) : results.valuesAt(name, [x, y])).map((value) => typed(origin + unit * value));
  return `${x}, ${y}${values.length ? `: ${name === "input" ? "" : `${name} `}${values.join(" ")}` : ""}`;
}
