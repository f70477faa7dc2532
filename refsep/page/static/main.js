// The page's state, and what follows from each change to it.

import { ask, line, pause, Superseded } from "./api.js";
import { Camera, clamp } from "./camera.js";
import { choice, reading } from "./choice.js";
import { Finishing } from "./finishing.js";
import { History } from "./history.js";
import * as keys from "./keys.js";
import { paint } from "./painter.js";
import * as panel from "./panel.js";
import * as pointer from "./pointer.js";
import { Results } from "./results.js";
import { bounds, box, Shapes } from "./shapes.js";
import { Tiles } from "./tiles.js";
import { Tones } from "./tones.js";

const { $ } = panel;
const CHANGED = "refsep changed";

line.changed = () => panel.trouble(line.trouble);
const setting = await ask("setting"), history = new History(setting);
const index = clamp(Number(new URLSearchParams(location.search).get("image") ?? history.looking.index) || 0, 0, setting.images.length - 1);
line.subject = { image: index, reading: reading(history.present.settings) };
panel.browse(setting, index, turn);
// Of an image that cannot be read the page shows only why, and the way to the others.
const image = await ask("image").catch((error) => (($("hint-text").textContent = error.message), new Promise(() => {})));
line.subject.stamp = image.stamp;
line.outdated = () => (sessionStorage.setItem(CHANGED, "1"), reopen());
if (sessionStorage.getItem(CHANGED)) image.warnings.push("The image has changed on the disk, and has been read again");
if (!setting.lasts) image.warnings.push("No folder for its state can be written, so the mark lasts only while refsep mark runs: save it");
sessionStorage.removeItem(CHANGED);

const { plane = image.plane, channel = -1, view = "wipe", all = false } = history.looking;
const shown = {
  // With no `wipe` of its own, that runs through the mark.
  view, all, tool: "box", role: "pattern", wipe: null, command: "",
  plane: clamp(plane, 0, image.planes - 1), channel: clamp(channel, image.colour || (image.channels >= 3 && "channel" in history.looking) ? -1 : 0, image.channels - 1),
  ...history.present.settings,
};
const camera = new Camera(image, () => (results.fill(), redraw()));
const tiles = new Tiles(image, camera, shown, (error) => show(error ? { failure: error.message } : {}));
const results = new Results(camera, shown, redraw);
const tones = new Tones(image, shown, tiles, results, redraw);
const shapes = new Shapes(image, shown, history, () => show({}));
const page = { setting, image, history, camera, tiles, results, tones, shapes, shown, show, set, chosen, reach, turn, wiped, help: () => $("keys").showModal() };
const finishing = (page.finishing = new Finishing(page, () => show({})));
let frame = 0, tried = null, typed = null, leaving = false;

function chosen() {
  const now = choice(history.present, image);
  return now && { ...now, all: shown.all && setting.images.length > 1 };
}

function set(changes, run = null) {
  history.commit({ settings: { ...history.present.settings, ...changes } }, run);
}

// Another image, or the same one read in another way, is opened by loading the page again.
async function reopen(other = index) {
  if (leaving) return;
  leaving = true;
  history.looking.index = other;
  await history.keep()?.catch(() => {});
  location.replace(`?image=${other}`);
}

function turn(step) {
  const other = clamp(index + step, 0, setting.images.length - 1);
  if (other !== index) Promise.resolve(history.keep()).finally(() => location.assign(`?image=${other}`));
}

function reach(shape) {
  if (shape.role !== "within" && Number.isInteger(shape.plane)) show({ plane: Math.min(shape.plane, image.planes - 1) });
  camera.reach(bounds(shape.points));
}

function wiped() {
  const marked = history.present.shapes.findLast(({ role }) => role === "pattern"), [left, , right] = marked ? bounds(marked.points) : [];
  const place = camera.toScreen([marked ? (left + right) / 2 : results.report?.centre?.[0], 0])[0] / camera.width;
  return shown.wipe ?? (place > 0.02 && place < 0.98 ? place : 0.5);
}

function show(changes) {
  if (leaving) return;
  const { plane, tool } = shown;
  Object.assign(shown, changes);
  if (shown.tool !== tool && shown.tool !== "pan") shapes.draft = null;
  if (shown.role === "keep" && shown.method !== "separate") shown.role = "pattern";
  if (shown.plane !== plane) suggest();
  const now = chosen(), wanted = JSON.stringify([{ ...now, all: false }, shown.plane, shown.channel]);
  if (wanted !== tried) results.choose(now);
  if (JSON.stringify(now) !== typed) type(now);
  tried = wanted;
  results.hold(finishing.running);
  tones.follow();
  history.looking = { index, plane: shown.plane, channel: shown.channel, view: shown.view, all: shown.all };
  history.keep()?.catch((error) => show({ failure: `The work is not being kept: ${error.message}` }));
  redraw();
}

// The last command stays up until the next has come, but cannot be copied meanwhile.
async function type(now) {
  const own = (typed = JSON.stringify(now));
  shown.typing = true;
  const { command = "" } = now ? await ask("command", now).catch(() => ({})) : {};
  if (typed === own) Object.assign(shown, { command, typing: false }), redraw();
}

function redraw() {
  $("stage").setAttribute("aria-busy", true);
  frame ||= requestAnimationFrame(() => {
    frame = 0;
    paint($("canvas"), page);
    panel.update(page);
  });
}

// The view goes to it, unless the user has begun to look elsewhere.
async function suggest() {
  const { plane } = shown, before = String([camera.centre, camera.scale]);
  shown.suggestion = undefined;
  if (shapes.list.length || chosen()) return;
  try {
    const [x, y, width, height] = (await ask("suggestion", { plane })).box ?? [];
    if (plane !== shown.plane) return;
    show({ suggestion: width ? box("pattern", [x, y], [x + width, y + height]) : null });
    if (width && !shapes.list.length && !shapes.draft && before === String([camera.centre, camera.scale])) reach(shown.suggestion);
  } catch (error) {
    if (!(error instanceof Superseded)) show({ failure: error.message });
  }
}

// This also notices a server that has stopped, and an image that has changed.
async function watch() {
  for (;;) {
    const { trying, run, changed } = await ask("status", {}, { patience: 8000 }).catch(() => ({}));
    if (changed) return line.outdated();
    if (run !== undefined) finishing.heard(run);
    if (results.busy || run) show({ trying });
    for (let waited = 0; waited < (results.busy || finishing.running ? 1 : 6); waited++) await pause(250);
  }
}

function measure() {
  Object.assign(camera, { width: $("stage").clientWidth, height: $("stage").clientHeight });
  camera.changed();
}

history.changed = () => {
  const added = history.present.shapes.length > shown.count;
  const read = reading(history.present.settings);
  if (image.fielded && JSON.stringify(read) !== JSON.stringify(line.subject.reading)) return reopen();
  line.subject.reading = read;
  shapes.follow();
  show({ ...history.present.settings, count: history.present.shapes.length, ...(added ? { wipe: null } : {}) });
};
line.changed = () => (panel.trouble(line.trouble), redraw());
panel.connect(page);
pointer.listen($("canvas"), page);
keys.listen(page);
measure();
// Shrinking would hide a fine pattern, so a large image opens at full size: on its mark, or else on its middle.
camera.look(camera.centre, camera.fitting < 0.5 ? 1 : camera.fitting);
if (shapes.list.length) camera.reach(bounds(shapes.list[0].points));
new ResizeObserver(measure).observe($("stage"));
$("canvas").focus({ focusVisible: false });
show({ count: shapes.list.length });
watch();
suggest();
