// The controls around the stage: what they show, and what they do. Whatever comes from a file is set as text.

import { line } from "./api.js";
import { clamp } from "./camera.js";
import { bounds } from "./shapes.js";
import * as words from "./words.js";

export const $ = (id) => document.getElementById(id);
const GROUPS = { views: "view", tools: "tool", roles: "role" };
const SWITCHES = ["follow", "level", "fixed", "flat"];

function made(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

// A list is built again only when it would differ, so that the focus, a selection and a screen reader are left alone.
function listed(id, items, build) {
  if ($(id).dataset.items === JSON.stringify(items)) return;
  $(id).dataset.items = JSON.stringify(items);
  $(id).replaceChildren(...items.map(build));
}

function written(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

export function trouble(text) {
  written("trouble", text);
}

// This works even if the image cannot be opened.
export function browse({ images }, index, turn) {
  document.title = `${images[index]} \u2013 refsep`;
  written("name", images[index]);
  written("place", `${index + 1} of ${images.length}`);
  written("all-text", `All ${images.length} images`);
  $("browsing").hidden = $("all-row").hidden = images.length < 2;
  [$("previous").disabled, $("next").disabled] = [!index, index === images.length - 1];
  [$("previous").onclick, $("next").onclick] = [() => turn(-1), () => turn(1)];
}

export function connect({ setting, image, camera, history, shapes, tones, shown, show, set, reach, wiped, help }) {
  const counted = (count, word) => (count > 1 ? [`${count} ${word}`] : []);
  written("size", [`${image.cols} \u00d7 ${image.rows}`, ...counted(image.planes, "planes"), ...counted(image.channels, "channels"), image.flat ? "flat-fielded" : image.dtype].join(", "));
  $("plane-row").title = "If these are not its planes, start refsep mark with --axes, such as YXC for a cube of bands";
  $("method").append(...Object.keys(setting.methods).map((name) => new Option(name)));
  $("kind").append(new Option("as the mark shows", ""), ...setting.kinds.map((name) => new Option(name)));
  if (image.channels >= 3) $("channel").append(new Option(image.colour ? "Colour" : "0, 1 and 2 as colour", -1));
  for (let channel = 0; channel < image.channels; channel++) $("channel").append(new Option(channel, channel));
  [$("plane").max, $("channel-row").hidden, $("flat-row").hidden, $("dark-row").hidden] = [image.planes - 1, image.channels < 2, !image.fielded, setting.given.dark];
  for (const id of ["plane-row", "depth-row", "fixed-row"]) $(id).hidden = image.planes < 2;
  $("more").open = Boolean(shown.level || shown.fixed || shown.depth > 1 || shown.dark !== null || !shown.flat || shown.method !== "separate");

  // After the pointer has used a control, the keys go back to the image.
  let pointed = false;
  const back = () => pointed && !document.querySelector("dialog[open]") && $("canvas").focus({ focusVisible: false });
  addEventListener("pointerdown", () => (pointed = true), true);
  addEventListener("keydown", () => (pointed = false), true);
  addEventListener("click", (event) => event.target.closest("button, summary") && back());
  addEventListener("change", back);
  for (const [id, name] of Object.entries(GROUPS)) {
    for (const button of $(id).children) button.onclick = () => show({ [name]: button.dataset.value });
  }
  for (const name of ["plane", "channel"]) $(name).oninput = () => show({ [name]: Number($(name).value) });
  for (const name of ["contrast", "brightness"]) $(name).oninput = () => tones.set({ [name]: Number($(name).value) });
  for (const name of ["method", "kind"]) $(name).oninput = () => set({ [name]: $(name).value });
  for (const name of SWITCHES) $(name).oninput = () => set({ [name]: $(name).checked, ...(name === "fixed" ? { depth: 1 } : {}) });
  $("strength").oninput = () => set({ strength: Number((2 ** $("strength").value).toFixed(2)) }, "strength");
  $("depth").oninput = () => set({ depth: Number($("depth").value), fixed: false });
  $("dark").onchange = () => set({ dark: Number.isFinite($("dark").valueAsNumber) ? $("dark").valueAsNumber : null });
  $("all").oninput = () => show({ all: $("all").checked });
  Object.entries({
    undo: () => shapes.undo(),
    redo: () => history.redo(),
    suggested: () => (shapes.add(shown.suggestion), reach(shown.suggestion)),
    "zoom-in": () => camera.zoom(1.5),
    "zoom-out": () => camera.zoom(1 / 1.5),
    zoom: () => camera.look(camera.centre, 1),
    fit: () => camera.fit(),
    "close-help": () => $("keys").close(),
    "auto-contrast": () => tones.level(),
    copy,
    help,
  }).forEach(([id, action]) => ($(id).onclick = action));

  $("wipe").onpointerdown = (event) => $("wipe").setPointerCapture(event.pointerId);
  $("wipe").onpointermove = (event) => {
    const place = (event.clientX - $("stage").getBoundingClientRect().left) / camera.width;
    if ($("wipe").hasPointerCapture(event.pointerId)) show({ wipe: clamp(place, 0, 1) });
  };
  $("wipe").onkeydown = (event) => {
    const step = { ArrowLeft: -0.02, ArrowRight: 0.02 }[event.key];
    if (step) show({ wipe: clamp(wiped() + step, 0, 1) });
  };
}

async function copy() {
  try {
    await navigator.clipboard.writeText($("command").textContent);
    written("copy", "Copied");
    setTimeout(() => written("copy", "Copy"), 1200);
  } catch {
    getSelection().selectAllChildren($("command"));
  }
}

function controls({ setting, history, shapes, tones, shown }) {
  const values = { ...shown, ...tones.sliders, strength: Math.log2(shown.strength), dark: shown.dark ?? "" };
  for (const [id, name] of Object.entries(GROUPS)) {
    for (const button of $(id).children) button.setAttribute("aria-pressed", button.dataset.value === shown[name]);
  }
  for (const name of ["plane", "channel", "contrast", "brightness", "method", "kind", "strength", "depth"]) if ($(name).value !== String(values[name])) $(name).value = values[name];
  if (document.activeElement !== $("dark")) $("dark").value = values.dark;
  for (const name of [...SWITCHES, "all"]) $(name).checked = shown[name];
  [$("strength-text").value, $("plane-text").value] = [shown.strength, shown.plane];
  for (const control of [...["strength", "kind", "depth", "dark", ...SWITCHES].map($), $("roles").children[1]]) control.disabled = shown.method !== "separate";
  written("method-text", setting.methods[shown.method]);
  [$("undo").disabled, $("redo").disabled] = [!history.past.length && !shapes.draft, !history.future.length];
}

function stage(page) {
  const { camera, shapes, shown, results, tiles, tones, wiped } = page, share = results.share ?? shown.trying;
  written("zoom", `${Number((100 * camera.scale).toPrecision(camera.scale < 1 ? 2 : 3))}%`);
  written("readout", words.readout(page));
  written("hint-text", words.hint(page));
  $("hint").hidden = !$("hint-text").textContent;
  $("suggested").hidden = !shown.suggestion || Boolean(shapes.list.length || shapes.draft);
  $("wipe").hidden = shown.view !== "wipe" || !results.pieces("residual").length;
  $("wipe").style.left = `${100 * wiped()}%`;
  $("wipe").setAttribute("aria-valuenow", Math.round(100 * wiped()));
  $("working").hidden = !results.busy || Boolean(line.trouble);
  written("working-text", `Working${share > 0.02 && share < 0.99 ? ` ${Math.round(100 * share)}%` : ""}`);
  $("stage").setAttribute("aria-busy", results.busy || !tiles.complete || !tones.complete);
}

function outcome({ image, history, shown, results, finishing, chosen }) {
  const errors = [shown.failure, results.error].filter(Boolean).map((text) => ({ text, className: "error" }));
  const warnings = [...image.warnings, ...(results.report?.warnings ?? [])].map((text) => ({ text, className: "" }));
  const { lines, failed } = finishing.message, away = Boolean(line.trouble);
  listed("warnings", [...errors, ...warnings], ({ text, className }) => made("li", { className }, text));
  written("gain", words.gain(results.report, shown.plane));
  written("found", words.found(results.report));
  written("said", lines.join("\n"));
  $("said").className = failed ? "error" : "";
  Object.assign($("progress"), { hidden: !finishing.running, value: finishing.share });
  written("run", finishing.running ? "Stop" : shown.all && chosen()?.all ? "Run on them all" : "Run on the whole image");
  $("run").disabled = away || (!chosen() && !finishing.running);
  $("save-model").disabled = away || !chosen();
  $("save-mark").disabled = away || !history.present.shapes.length;
  written("command", shown.command);
  $("copy").disabled = shown.typing || !shown.command;
  $("command").classList.toggle("stale", shown.typing && away);
}

function list({ image, shapes, shown, reach }) {
  const rows = shapes.list.map(({ role, kind, points, plane }, index) => {
    const [left, top, right, bottom] = bounds(points), where = image.planes > 1 && role !== "within" ? `, plane ${plane}` : "";
    const className = `${index === shapes.selected ? "selected" : ""} ${role === "keep" && shown.method !== "separate" ? "unused" : ""}`;
    return { role, className, text: `${kind === "box" ? "Box" : "Polygon"} ${right - left} \u00d7 ${bottom - top} at ${left}, ${top}${where}` };
  });
  listed("shapes", rows, ({ role, className, text }, index) => {
    const select = () => (shapes.select(index), reach(shapes.current), $("canvas").focus());
    const remove = made("button", { onclick: () => (shapes.select(index), shapes.remove()), ariaLabel: `Delete ${text}` }, "\u00d7");
    return made("li", { className }, made("button", { onclick: select, title: role }, made("i", { className: `dot ${role}` }), text), remove);
  });
}

export function update(page) {
  for (const part of [controls, stage, outcome, list]) part(page);
}
