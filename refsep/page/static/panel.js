// The controls around the stage: what they show, and what they do. Whatever comes from a file is set as text.

import { clamp } from "./camera.js";
import { bounds } from "./shapes.js";

export const $ = (id) => document.getElementById(id);
const GROUPS = { views: "view", tools: "tool", roles: "role" };

function made(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

// A list is built again only when it would differ, so that the focus and a screen reader are left alone.
function listed(id, items, build) {
  if ($(id).dataset.items === JSON.stringify(items)) return;
  $(id).dataset.items = JSON.stringify(items);
  $(id).replaceChildren(...items.map(build));
}

export function connect({ image, camera, shapes, shown, show, level, help }) {
  const counted = (count, word) => (count > 1 ? [`${count} ${word}`] : []);
  document.title = `${image.name} \u2013 refsep`;
  $("name").textContent = image.name;
  $("size").textContent = [`${image.cols} \u00d7 ${image.rows}`, ...counted(image.planes, "planes"), ...counted(image.channels, "channels"), image.dtype].join(", ");
  $("plane-row").title = "If these are not its planes, start refsep mark with --axes, such as YXC for a cube of bands";
  $("method").append(...image.methods.map((name) => new Option(name)));
  if (image.channels >= 3) $("channel").append(new Option(image.colour ? "Colour" : "0, 1 and 2 as colour", -1));
  for (let channel = 0; channel < image.channels; channel++) $("channel").append(new Option(channel, channel));
  [$("plane").max, $("plane-row").hidden, $("channel-row").hidden] = [image.planes - 1, image.planes < 2, image.channels < 2];

  // After a click, the keys go back to the image.
  addEventListener("click", (event) => event.detail && event.target.closest("button") && !$("keys").open && $("canvas").focus({ focusVisible: false }));
  for (const [id, name] of Object.entries(GROUPS)) {
    for (const button of $(id).children) button.onclick = () => show({ [name]: button.dataset.value });
  }
  for (const name of ["plane", "channel", "contrast", "brightness"]) $(name).oninput = () => show({ [name]: Number($(name).value) });
  $("strength").oninput = () => show({ strength: Number((2 ** $("strength").value).toFixed(2)) });
  $("method").oninput = () => show({ method: $("method").value, role: "pattern" });
  $("follow").oninput = () => show({ follow: $("follow").checked });
  Object.entries({
    undo: () => shapes.undo(),
    redo: () => shapes.redo(),
    suggested: () => shapes.add(shown.suggestion),
    "zoom-in": () => camera.zoom(1.5),
    "zoom-out": () => camera.zoom(1 / 1.5),
    zoom: () => camera.look(camera.centre, 1),
    fit: () => camera.fit(),
    "close-help": () => $("keys").close(),
    copy,
    level,
    help,
  }).forEach(([id, action]) => ($(id).onclick = action));

  $("wipe").onpointerdown = (event) => $("wipe").setPointerCapture(event.pointerId);
  $("wipe").onpointermove = (event) => {
    const place = (event.clientX - $("stage").getBoundingClientRect().left) / camera.width;
    if ($("wipe").hasPointerCapture(event.pointerId)) show({ wipe: clamp(place, 0, 1) });
  };
  $("wipe").onkeydown = (event) => show({ wipe: clamp(shown.wipe + ({ ArrowLeft: -0.02, ArrowRight: 0.02 }[event.key] ?? 0), 0, 1) });
}

async function copy() {
  try {
    await navigator.clipboard.writeText($("command").textContent);
    $("copy").textContent = "Copied";
    setTimeout(() => ($("copy").textContent = "Copy"), 1200);
  } catch {
    getSelection().selectAllChildren($("command"));
  }
}

function hint({ shapes, shown, results }, marked) {
  if (shapes.draft?.kind === "polygon") return shown.byKeys ? "Move with the arrows, and press Enter at each corner. C closes it." : "Click each corner, and then the first again.";
  if (!marked && shown.role === "keep") return "The pattern needs a mark too: choose \u201cThe pattern\u201d, and draw it.";
  if (!marked) return shown.tool === "polygon" ? "Click round a place where the pattern is most alone." : "Drag a box where the pattern is most alone, several periods across.";
  return results.partial && shown.view !== "input" ? "Only the middle of so wide a view is worked out. Zoom in, or run the whole image." : "";
}

const holdsPattern = (findings) => ("expected_gain" in findings ? findings.expected_gain > 0 : (findings.evidence ?? 0) > -0.5);

function found({ parameters, findings }) {
  const lines = (findings.lines ?? []).map(({ shape, angle }) => (shape === "rings" ? "rings" : `${shape === "fan" ? "fanned " : ""}lines at ${Math.round(angle)}\u00b0`));
  const waves = findings.waves?.length ? [`${findings.waves.length} exact wave(s)`] : [];
  const size = parameters.period ? `a period of ${parameters.period.toFixed(1)} pixels` : `patches of ${parameters.patch.join(" \u00d7 ")}`;
  const mixing = { add: ["added to the picture"], multiply: ["following the light"] }[parameters.mixing] ?? [];
  return `Found ${[...lines, ...waves, size, ...mixing].join(", ")}.`;
}

function readout({ image, tiles, shown }) {
  const [x, y] = shown.pointer?.map(Math.floor) ?? [-1, -1];
  if (x < 0 || y < 0 || x >= image.cols || y >= image.rows) return "";
  const typed = (value) => (Number.isNaN(value) ? "no data" : image.dtype.startsWith("float") ? Number(value.toPrecision(5)) : Math.round(value));
  return [`${x}, ${y}`, tiles.valuesAt([x, y]).map(typed).join(" ")].filter(Boolean).join(": ");
}

export function update(page) {
  const { image, camera, shapes, shown, results } = page, whole = shown.method === "separate";
  const marked = shapes.list.some((shape) => shape.role === "pattern");
  for (const [id, name] of Object.entries(GROUPS)) {
    for (const button of $(id).children) button.setAttribute("aria-pressed", button.dataset.value === shown[name]);
  }
  for (const name of ["plane", "channel", "contrast", "brightness", "method"]) if ($(name).value !== String(shown[name])) $(name).value = shown[name];
  [$("strength").value, $("follow").checked] = [Math.log2(shown.strength), shown.follow];
  [$("strength-text").value, $("plane-text").value] = [shown.strength, shown.plane];
  $("strength").disabled = $("follow").disabled = $("roles").lastElementChild.disabled = !whole;
  [$("undo").disabled, $("redo").disabled] = [!shapes.canUndo, !shapes.canRedo];
  $("save-mark").disabled = $("save-model").disabled = $("copy").disabled = !marked;
  $("zoom").textContent = `${Number((100 * camera.scale).toPrecision(camera.scale < 1 ? 2 : 3))}%`;
  $("readout").textContent = readout(page);

  $("hint-text").textContent = hint(page, marked);
  $("hint").hidden = !$("hint-text").textContent;
  $("suggested").hidden = !shown.suggestion || Boolean(shapes.list.length || shapes.draft);
  $("wipe").hidden = shown.view !== "wipe" || !results.pieces("residual").length;
  $("wipe").style.left = `${100 * shown.wipe}%`;
  $("wipe").setAttribute("aria-valuenow", Math.round(100 * shown.wipe));
  $("working").hidden = !results.busy;
  $("working-text").textContent = `Working${shown.trying > 0.02 && shown.trying < 0.99 ? ` ${Math.round(100 * shown.trying)}%` : ""}`;
  $("stage").setAttribute("aria-busy", results.busy || !page.tiles.complete);
  $("found").textContent = results.report && holdsPattern(results.report.findings) ? found(results.report) : "";

  const errors = [shown.failure, results.error].filter(Boolean).map((text) => ({ text, className: "error" }));
  const warnings = [...image.warnings, ...(results.report?.warnings ?? [])].map((text) => ({ text, className: "" }));
  listed("warnings", [...errors, ...warnings], ({ text, className }) => made("li", { className }, text.replace("look at --save preview", "look at the views").replace(", or add --trust-mark", "")));

  const rows = shapes.list.map(({ role, kind, points }, index) => {
    const [left, top, right, bottom] = bounds(points), plane = image.planes > 1 ? `, plane ${shapes.plane}` : "";
    const className = `${index === shapes.selected ? "selected" : ""} ${role === "keep" && !whole ? "unused" : ""}`;
    return { role, className, text: `${kind === "box" ? "Box" : "Polygon"} ${right - left} \u00d7 ${bottom - top} at ${left}, ${top}${plane}` };
  });
  listed("shapes", rows, ({ role, className, text }, index) => {
    const select = () => (shapes.select(index), $("canvas").focus());
    const remove = made("button", { onclick: () => (shapes.select(index), shapes.remove()), ariaLabel: `Delete ${text}` }, "\u00d7");
    return made("li", { className }, made("button", { onclick: select, title: role }, made("i", { className: `dot ${role}` }), text), remove);
  });
}
