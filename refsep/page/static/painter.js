// Draws the stage: the image, its result, and the shapes over them.

const COLOURS = { pattern: "#ffc247", keep: "#4fd6c8", within: "#c9a2ff" };

export function paint(canvas, { camera, tiles, results, tones, shapes, shown, wiped }) {
  const ratio = devicePixelRatio, pen = canvas.getContext("2d");
  const [width, height] = [Math.round(camera.width * ratio), Math.round(camera.height * ratio)];
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  pen.resetTransform();
  pen.clearRect(0, 0, width, height);
  pen.imageSmoothingEnabled = camera.scale * ratio < 3;
  pen.imageSmoothingQuality = "medium";

  // Edges fall on whole screen pixels, so that no seam shows between two pieces.
  const placed = (x, y) => camera.toScreen([x, y]).map((at) => Math.round(at * ratio));
  function lay(pieces, tone, from = 0, dimmed = false) {
    const [left, top] = placed(0, 0), [right, bottom] = placed(camera.image.cols, camera.image.rows);
    pen.save();
    pen.beginPath();
    pen.rect(Math.max(left, from), top, Math.max(right - Math.max(left, from), 0), bottom - top);
    pen.clip();
    // What has no result yet is dimmed, so that it is not taken for one.
    pen.fillStyle = "#10121899";
    if (dimmed) pen.fillRect(0, 0, width, height);
    for (const { x, y, step, raster, width: across = raster.cols * step, height: down = raster.rows * step } of pieces) {
      const [x0, y0] = placed(x, y), [x1, y1] = placed(x + across, y + down);
      if (x1 < 0 || y1 < 0 || x0 > width || y0 > height) continue;
      pen.clearRect(x0, y0, x1 - x0, y1 - y0);
      pen.drawImage(raster.picture(tone), x0, y0, x1 - x0, y1 - y0);
    }
    pen.restore();
  }

  const own = tiles.pieces(), name = shown.view === "wipe" ? "residual" : shown.view;
  const usual = tones.of("picture"), tone = name === "pattern" || name === "score" ? tones.of(name) : usual;
  if (usual) lay(own, usual);
  if (tone && name !== "input" && results.pieces(name).length) lay(results.pieces(name), tone, shown.view === "wipe" ? Math.round(wiped() * width) : 0, true);

  pen.scale(ratio, ratio);
  pen.lineJoin = "round";
  if (shown.suggestion && !shapes.list.length && !shapes.draft) outline(pen, camera, shown.suggestion, { dashed: true });
  shapes.list.forEach((shape, index) => {
    const elsewhere = (shape.role !== "within" && shown.plane !== shape.plane) || (shape.role === "keep" && shown.method !== "separate");
    outline(pen, camera, shape, { dashed: elsewhere, handles: index === shapes.selected, corner: shapes.corner });
  });
  if (shapes.draft?.kind === "box") outline(pen, camera, shapes.draft, {});
  if (shapes.draft?.kind === "polygon") {
    const next = shown.byKeys ? camera.centre : shown.pointer;
    outline(pen, camera, { ...shapes.draft, points: [...shapes.draft.points, ...(next ? [next] : [])] }, { open: true, handles: true, corner: 0 });
  }
  if (shown.byKeys && !shapes.current) {
    const [x, y] = camera.toScreen(camera.centre);
    stroke(pen, new Path2D(`M${x - 10} ${y}h20M${x} ${y - 10}v20`), "#fff");
  }
}

// Light on dark, so that it shows on any picture.
function stroke(pen, path, colour) {
  Object.assign(pen, { lineWidth: 4, strokeStyle: "#000a" }).stroke(path);
  Object.assign(pen, { lineWidth: 2, strokeStyle: colour }).stroke(path);
}

function outline(pen, camera, { role, points }, { dashed, open, handles, corner }) {
  const places = points.map((point) => camera.toScreen(point));
  pen.setLineDash(dashed ? [7, 5] : []);
  stroke(pen, new Path2D(`M${places.join("L")}${open ? "" : "Z"}`), COLOURS[role]);
  pen.setLineDash([]);
  for (const [index, [x, y]] of handles ? places.entries() : []) {
    pen.beginPath();
    pen.arc(x, y, index === corner ? 6 : 4.5, 0, 2 * Math.PI);
    Object.assign(pen, { fillStyle: index === corner ? "#fff" : COLOURS[role] }).fill();
    Object.assign(pen, { lineWidth: 1.5, strokeStyle: "#000" }).stroke();
  }
}
