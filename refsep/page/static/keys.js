// All that the pointer can do, by keyboard. The page's own list of keys says what each does.

import { clamp } from "./camera.js";
import { box } from "./shapes.js";

const WAYS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const VIEWS = ["wipe", "input", "residual", "pattern", "score"];

export function listen({ image, camera, shapes, history, tones, shown, show, reach, turn, wiped, help }) {
  const close = () => shapes.draft && shapes.add(shapes.draft);

  function enter() {
    const [x, y] = shapes.snapped(camera.centre), points = shapes.draft?.points ?? [];
    if (shapes.draft && (!shown.byKeys || String(points.at(-1)) === String([x, y]))) return close();
    show({ byKeys: true });
    shapes.select(-1);
    if (shown.tool === "polygon") return shapes.sketch({ role: shown.role, kind: "polygon", points: [...points, [x, y]] });
    const half = Math.min(48, image.rows / 4, image.cols / 4);
    shapes.add(box(shown.role, shapes.snapped([x - half, y - half]), shapes.snapped([x + half, y + half])));
  }

  function arrow(event) {
    const shape = shapes.current, way = WAYS[event.key];
    if (!shape) return show({ byKeys: true }), camera.pan(way.map((sign) => sign * (event.altKey ? camera.scale : event.shiftKey ? 160 : 40)));
    const step = way.map((sign) => sign * (event.altKey ? 1 : Math.max(Math.round(10 / camera.scale), 1))), at = shape.points[shapes.corner];
    if (at) shapes.show(shapes.withCorner(shape, shapes.corner, [at[0] + step[0], at[1] + step[1]]));
    else shapes.show(event.shiftKey ? shapes.resized(shape, step) : shapes.moved(shape, step));
    shapes.settle(`arrows ${shapes.selected}`);
  }

  function next(step) {
    if (!shapes.list.length) return;
    shapes.select((Math.max(shapes.selected, step > 0 ? -1 : 0) + step + shapes.list.length) % shapes.list.length);
    reach(shapes.current);
  }

  function corner(step) {
    const count = shapes.current?.points.length + 1;
    if (count) shapes.select(shapes.selected, ((shapes.corner + 1 + step + count) % count) - 1);
  }

  const plane = (step) => show({ plane: clamp(shown.plane + step, 0, image.planes - 1) });
  const wipe = (step) => show({ view: "wipe", wipe: clamp(wiped() + step, 0, 1) });
  const remove = () => (shapes.draft ? shapes.undo() : shapes.remove());
  const anywhere = {
    b: () => show({ tool: "box" }),
    p: () => show({ tool: "polygon" }),
    h: () => show({ tool: "pan" }),
    k: () => show({ role: { pattern: shown.method === "separate" ? "keep" : "within", keep: "within" }[shown.role] ?? "pattern" }),
    "<": () => turn(-1),
    ">": () => turn(1),
    n: (event) => next(event.shiftKey ? -1 : 1),
    c: close,
    a: () => tones.level(),
    f: () => camera.fit(),
    0: () => camera.look(camera.centre, 1),
    "+": () => camera.zoom(1.5),
    "=": () => camera.zoom(1.5),
    "-": () => camera.zoom(1 / 1.5),
    ".": () => corner(1),
    ",": () => corner(-1),
    "[": () => wipe(-0.05),
    "]": () => wipe(0.05),
    "?": help,
    delete: remove,
    backspace: remove,
    escape: () => (shapes.cancel(), shapes.select(-1)),
    ...Object.fromEntries(VIEWS.map((view, index) => [index + 1, () => show({ view })])),
  };
  // A control that has the focus keeps those keys that it uses itself.
  const pan = { " ": () => show({ panning: true }) }, offButtons = { enter, ...pan };
  const offSliders = { pageup: () => plane(-1), pagedown: () => plane(1) };
  for (const name of Object.keys(WAYS)) offSliders[name.toLowerCase()] = arrow;

  addEventListener("keydown", (event) => {
    const key = event.key.toLowerCase(), focus = (selector) => event.target.closest?.(selector);
    if (document.querySelector("dialog[open]")) return;
    let action;
    if (focus("input[type=number]")) return;
    if ((event.ctrlKey || event.metaKey) && !event.altKey) {
      action = { z: () => (event.shiftKey ? history.redo() : shapes.undo()), y: () => history.redo() }[key];
    } else if (focus("input[type=range], [role=slider]")) {
      action = anywhere[key] ?? pan[key];
    } else {
      action = anywhere[key] ?? (focus("input, select") ? undefined : offSliders[key] ?? (focus("button, summary") ? undefined : offButtons[key]));
    }
    if (!action) return;
    event.preventDefault();
    action(event);
  });
  addEventListener("keyup", (event) => event.key === " " && show({ panning: false }));
  addEventListener("blur", () => show({ panning: false }));
}
