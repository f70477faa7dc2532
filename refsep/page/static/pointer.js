// Drawing, moving and looking about with a mouse, a pen or a finger.

import { box, holds } from "./shapes.js";

const NEAR = 9;

export function listen(canvas, { camera, shapes, shown, show }) {
  let drag = null;

  const near = (point, place) => Math.hypot(...camera.toScreen(point).map((at, axis) => at - place[axis])) <= NEAR;
  const onScreen = (event) => {
    const frame = canvas.getBoundingClientRect();
    return [event.clientX - frame.left, event.clientY - frame.top];
  };

  // What lies under the pointer. With Shift, or for the other role, a new shape can start within an old one.
  function under(place, event) {
    const corner = shapes.current?.points.findIndex((point) => near(point, place)) ?? -1;
    if (shapes.draft || event.shiftKey) return { index: -1, corner: -1 };
    if (corner >= 0) return { index: shapes.selected, corner };
    const taken = (shape) => (shape.role === shown.role || shape === shapes.current) && holds(shape, camera.toImage(place));
    return { index: shapes.list.findLastIndex(taken), corner };
  }

  function addCorner(place) {
    const points = shapes.draft?.points ?? [];
    if (points.length > 2 && (near(points[0], place) || near(points.at(-1), place))) return shapes.add(shapes.draft);
    if (points.length && near(points.at(-1), place)) return;
    shapes.select(-1);
    shapes.sketch({ role: shown.role, kind: "polygon", points: [...points, shapes.snapped(camera.toImage(place))] });
  }

  // What a press starts: {move, end}, or null.
  function started(event) {
    let last = onScreen(event);
    const from = camera.toImage(last), { index, corner } = under(last, event), shape = shapes.list[index];
    if (event.button || shown.tool === "pan" || shown.panning) {
      return { move: (place) => (camera.pan([last[0] - place[0], last[1] - place[1]]), (last = place)), end() {} };
    }
    if (shape) {
      shapes.select(index, corner);
      const changed = (to) => (corner < 0 ? shapes.moved(shape, [to[0] - from[0], to[1] - from[1]]) : shapes.withCorner(shape, corner, to));
      return { move: (place) => shapes.current && shapes.show(changed(camera.toImage(place))), end: () => shapes.settle() };
    }
    if (shown.tool === "polygon") return addCorner(last), null;
    shapes.select(-1);
    return {
      move: (place) => near(from, place) && !shapes.draft || shapes.sketch(box(shown.role, shapes.snapped(from), shapes.snapped(camera.toImage(place)))),
      end: () => shapes.draft && shapes.add(shapes.draft),
    };
  }

  function cursor(place, event) {
    const { index, corner } = under(place, event);
    if (shown.tool === "pan" || shown.panning) return drag ? "grabbing" : "grab";
    return corner >= 0 ? "pointer" : index >= 0 ? "move" : "crosshair";
  }

  canvas.addEventListener("pointerdown", (event) => {
    if (!event.isPrimary) return;
    event.preventDefault();
    canvas.focus({ focusVisible: false });
    canvas.setPointerCapture(event.pointerId);
    show({ byKeys: false });
    drag = started(event);
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!event.isPrimary) return;
    drag?.move(onScreen(event));
    canvas.style.cursor = cursor(onScreen(event), event);
    show({ pointer: camera.toImage(onScreen(event)) });
  });
  canvas.addEventListener("lostpointercapture", () => {
    drag?.end();
    drag = null;
  });
  addEventListener("keydown", (event) => event.key === "Escape" && (drag = null));
  canvas.addEventListener("pointerleave", () => show({ pointer: null }));
  canvas.addEventListener("contextmenu", (event) => event.preventDefault());
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    // A pinch comes as a wheel with Ctrl, in much smaller steps.
    camera.zoom(2 ** (-event.deltaY * (event.deltaMode ? 0.1 : event.ctrlKey ? 0.015 : 0.003)), onScreen(event));
  }, { passive: false });
}
