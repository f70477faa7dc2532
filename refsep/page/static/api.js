// Calls to the server. One that gets no answer is made again until it does. A refusal is an Error with the server's one line.

export class Superseded extends Error {}

const LOST = "refsep mark does not answer. Trying again\u2026 If it has stopped, start it again: your mark is kept.";
const REPLACED = "refsep mark has been started again: open its new address. Your mark is kept.";

// `subject` goes with every request. `trouble` says why there is no connection, or is empty.
export const line = { subject: {}, trouble: "", changed() {}, outdated() {} };
let cut = new AbortController();

function troubled(text) {
  if (text === line.trouble) return;
  line.trouble = text;
  // What is under way on a tunnel that has stalled may never be answered.
  if (text) cut.abort(), (cut = new AbortController());
  line.changed();
}

export const pause = (time) => new Promise((resume) => setTimeout(resume, time));

// With `patience`, silence for so many milliseconds counts as no answer.
export async function ask(name, body = {}, { signal, patience } = {}) {
  for (let wait = 150; ; wait = Math.min(2 * wait, 1500)) {
    const own = cut.signal, signals = [own, signal, patience && AbortSignal.timeout(patience)].filter(Boolean);
    let reply, data;
    try {
      reply = await fetch(`api/${name}`, { method: "POST", body: JSON.stringify({ ...line.subject, ...body }), signal: AbortSignal.any(signals) });
      data = await reply.arrayBuffer();
    } catch {
      reply = null;
    }
    if (signal?.aborted) throw new Superseded();
    if (reply && reply.status !== 403 && reply.status < 502) return troubled(""), answer(reply, data);
    if (!own.aborted) troubled(reply?.status === 403 ? REPLACED : LOST);
    await pause(wait);
  }
}

function answer(reply, data) {
  const kind = reply.headers.get("Content-Type") ?? "";
  if (reply.status === 410) line.outdated();
  if (reply.status === 409 || reply.status === 410) throw new Superseded();
  if (kind.includes("octet-stream")) return unpacked(data);
  const text = new TextDecoder().decode(data);
  if (!reply.ok) throw new Error(kind.includes("json") ? JSON.parse(text).error : text);
  return JSON.parse(text);
}

// A header's length, the header, then each array's floats.
function unpacked(data) {
  let at = 4 + new DataView(data).getUint32(0, true);
  const header = JSON.parse(new TextDecoder().decode(new Uint8Array(data, 4, at - 4)));
  header.arrays = header.shapes.map(([rows, cols, channels]) => {
    const values = new Float32Array(data, at, rows * cols * channels);
    at += values.byteLength;
    return { rows, cols, channels, values };
  });
  return header;
}
