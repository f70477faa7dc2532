// The page's state, and what follows from each change to it.

import { ask, Superseded } from "./api.js";
import { Camera } from "./camera.js";
import { Finishing } from "./finishing.js";
import * as keys from "./keys.js";
import { paint } from "./painter.js";
import * as panel from "./panel.js";
import * as pointer from "./pointer.js";
import { spanning } from "./raster.js";
import { Results } from "./results.js";
import { box, Shapes } from "./shapes.js";
import { Tiles } from "./tiles.js";

const { $ } = panel;
const REMEMBERED = ["method", "strength", "follow", "plane", "channel"];

const image = await ask("image").catch((error) => {
  $("hint-text").textContent = error.message;
  throw error;
});
const earlier = JSON.parse(sessionStorage.getItem(location.pathname) ?? "{}");
const shown = {
  view: "wipe", tool: "box", role: "pattern", wipe: 0.5,
  method: "separate", strength: 1, follow: false,
  plane: image.shapes[0]?.plane ?? 0, channel: image.colour ? -1 : 0,
  contrast: 0, brightness: 0, usual: null, tone: null,
  ...earlier.shown,
};
const camera = new Camera(image, () => (results.fill(), redraw()));
const tiles = new Tiles(image, camera, shown, (error) => show(error ? { failure: error.message } : {}));
const results = new Results(camera, shown, redraw);
const shapes = new Shapes(image, shown, () => show({}));
const finishing = new Finishing(choice, () => show({}));
const page = { image, camera, tiles, results, shapes, shown, show, level, help: () => $("keys").showModal() };
let frame = 0, tried = null, typed = null;

// What the server is asked to try: a method and its options, or null while the pattern is not marked.
function choice() {
  const options = { ...shapes.options("pattern"), plane: shapes.plane };
  if (!options.box.length && !options.polygon.length) return null;
  const further = { ...shapes.options("keep", "keep_"), strength: shown.strength, follow: shown.follow };
  return { method: shown.method, options: shown.method === "separate" ? { ...options, ...further } : options };
}

function show(changes) {
  const { channel, plane, tool } = shown;
  Object.assign(shown, changes);
  if (shown.tool !== tool && shown.tool !== "pan") shapes.draft = null;
  if (shown.channel !== channel || (shown.plane !== plane && !shown.contrast && !shown.brightness)) shown.usual = null;
  if (shown.plane !== plane) suggest();
  if (shown.usual && ["usual", "contrast", "brightness"].some((name) => name in changes)) {
    const { low, high } = shown.usual, middle = (low + high) / 2 - shown.brightness * (high - low) / 2, half = (high - low) / 2 ** (1 + shown.contrast);
    shown.tone = { low: middle - half, high: middle + half };
  }
  const now = choice(), wanted = JSON.stringify([now, shown.plane, shown.channel, finishing.running]);
  finishing.concerns(JSON.stringify(now));
  if (wanted !== tried) {
    tried = wanted;
    shown.trying = 0;
    results.choose(finishing.running ? null : now);
    type(now);
    const kept = Object.fromEntries(REMEMBERED.map((name) => [name, shown[name]]));
    sessionStorage.setItem(location.pathname, JSON.stringify({ shown: kept, shapes: shapes.list }));
  }
  $("run").disabled = !now && !finishing.running;
  redraw();
}

async function type(now) {
  typed = now;
  const { command } = now ? await ask("command", now).catch(() => ({})) : {};
  if (typed === now) $("command").textContent = command ?? "";
}

function level() {
  show({ usual: spanning(tiles.sample()), contrast: 0, brightness: 0 });
}

function redraw() {
  $("stage").setAttribute("aria-busy", true);
  frame ||= requestAnimationFrame(() => {
    frame = 0;
    if (!shown.usual && tiles.complete) level();
    paint($("canvas"), page);
    panel.update(page);
  });
}

async function suggest() {
  const { plane } = shown;
  shown.suggestion = null;
  if (shapes.list.length) return;
  try {
    const [x, y, width, height] = (await ask("suggestion", { plane })).box ?? [];
    if (width && plane === shown.plane) show({ suggestion: box("pattern", [x, y], [x + width, y + height]) });
  } catch (error) {
    if (!(error instanceof Superseded)) show({ failure: error.message });
  }
}

async function watch() {
  if (results.busy) show({ trying: (await ask("status").catch(() => ({}))).trying });
  setTimeout(watch, 400);
}

function measure() {
  Object.assign(camera, { width: $("stage").clientWidth, height: $("stage").clientHeight });
  camera.changed();
}

shapes.restore(earlier.shapes ?? image.shapes);
panel.connect(page);
pointer.listen($("canvas"), page);
keys.listen(page);
measure();
// Shrinking would hide a fine pattern, so a large image opens on its middle at full size.
camera.look(camera.centre, camera.fitting < 0.5 ? 1 : camera.fitting);
new ResizeObserver(measure).observe($("stage"));
$("canvas").focus({ focusVisible: false });
show({});
watch();
suggest();
finishing.follow().catch((error) => show({ failure: error.message }));
