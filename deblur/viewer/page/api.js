// Requests to the server. `lanes.py` describes the frames that it answers with.

const HEARTBEAT = 2000; // ms

/** The server has said why it cannot do something. */
export class Refusal extends Error {
  constructor(remark) {
    super(remark.text);
    this.remark = remark;
  }
}

/** The server cannot be reached. The listener of `watchServer` hears of that. */
export class Stopped extends Error {}

let tellLife = () => {};

/** Call `listener(isAlive)` every so often, and at once when a request gets no answer. */
export function watchServer(listener) {
  tellLife = listener;
  setInterval(
    () =>
      request("/alive").then(
        () => listener(true),
        () => {},
      ),
    HEARTBEAT,
  );
}

/**
 * Call `onFrame(fields, bytes)` for each frame, and return all their fields merged.
 * Aborting `signal` cancels the work on the server, and no further frame gets through.
 */
export async function ask(route, body, { signal, onFrame } = {}) {
  const response = await request(`/${route}`, {
    method: "POST",
    body: JSON.stringify(body),
    signal,
  });
  const take = taker(response.body.getReader());
  const all = {};
  for (let length; (length = await take(4));) {
    const header = await take(new DataView(length.buffer).getUint32(0));
    const fields = JSON.parse(new TextDecoder().decode(header));
    const bytes = await take(fields.bytes);
    signal?.throwIfAborted();
    if (fields.error) throw new Refusal(fields.error);
    onFrame?.(fields, bytes);
    Object.assign(all, fields);
  }
  signal?.throwIfAborted();
  return all;
}

/**
 * Send files, given as `{name, file}`, and return the server's number for each of `names`.
 * A name may hold folders, as in a Zarr store.
 */
export async function upload(files, names, { signal, onProgress } = {}) {
  const send = async (...args) => (await request(...args)).json();
  const { upload: number } = await send("/uploads", { method: "POST", signal });
  const address = (name) => `/uploads/${number}?${new URLSearchParams({ name })}`;
  for (const [done, { name, file }] of files.entries()) {
    onProgress?.(done / files.length);
    await send(address(name), { method: "PUT", body: file, signal });
  }
  const answers = names.map((name) => send(address(name), { method: "POST", signal }));
  return (await Promise.all(answers)).map((answer) => answer.file);
}

/** Whether an error needs no message: the request was replaced, or the server has stopped. */
export const isSilent = (error) => error.name === "AbortError" || error instanceof Stopped;

async function request(address, init) {
  const response = await fetch(address, init).catch((error) => {
    // A browser fails in the same way if it cannot read the file that it is sending.
    if (init?.body instanceof File && error.name !== "AbortError") return unsent(init.body);
    return lost(error);
  });
  if (response.status === 400) throw new Refusal((await response.json()).error);
  return response.ok ? response : lost(new Error(response.statusText));
}

async function unsent(file) {
  await request("/alive");
  throw new Error(`${file.name} could not be read, or not be copied to the temporary folder`);
}

function lost(error) {
  if (error.name === "AbortError") throw error;
  tellLife(false);
  throw new Stopped(error.message);
}

/** A function that reads so many bytes, or gives null at the stream's end. */
function taker(reader) {
  let rest = new Uint8Array();
  return async (count) => {
    const bytes = new Uint8Array(count);
    for (let filled = 0; filled < count;) {
      if (!rest.length) {
        const { value, done } = await reader.read().catch(lost);
        if (done) return null;
        rest = value;
      }
      const part = rest.subarray(0, count - filled);
      bytes.set(part, filled);
      filled += part.length;
      rest = rest.subarray(part.length);
    }
    return bytes;
  };
}
