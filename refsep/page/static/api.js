// Calls to the server. A failure is an Error with the server's one line.

export class Superseded extends Error {}

export async function ask(name, body = {}, signal = undefined) {
  let reply, data;
  try {
    reply = await fetch(`api/${name}`, { method: "POST", body: JSON.stringify(body), signal });
    data = await reply.arrayBuffer();
  } catch {
    throw signal?.aborted ? new Superseded() : new Error("refsep mark does not answer: start it again, and open its new address");
  }
  const kind = reply.headers.get("Content-Type") ?? "";
  if (reply.status === 409 || signal?.aborted) throw new Superseded();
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
