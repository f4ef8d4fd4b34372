// A client for a voxmend server. It stands alone, in a browser, a worker or Node.

const FULL_SCALE = 32768;
const PIECE_SAMPLES = 16384;

/** `code` is the close code or HTTP status of a refusal, and undefined if the server could not be reached. */
export class VoxmendError extends Error {
  constructor(message, code) {
    super(message);
    this.name = "VoxmendError";
    this.code = code;
  }
}

function address(server, route, settings) {
  const url = new URL(`v1/${route}`, String(server).replace(/\/?$/, "/"));
  for (const [name, value] of Object.entries(settings)) {
    if (value !== null && value !== undefined) url.searchParams.set(name, value);
  }
  return url;
}

/** A subprotocol cannot hold every letter, or come twice. */
function asSubprotocol(key) {
  if (/^[\w.-]+$/.test(key) && key.toLowerCase() !== "token") return key;
  const encoded = btoa(String.fromCharCode(...new TextEncoder().encode(key)));
  return `base64url.${encoded.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "")}`;
}

function warnInConsole(message) {
  console.warn(`the voxmend server warns: ${message}`);
}

/** A header that a proxy has cut or rewritten is passed on as it is, and does not cost the caller the answer. */
function warningsIn(header) {
  try {
    return JSON.parse(header).map(String);
  } catch {
    return [header];
  }
}

function toBytes(samples, encoding) {
  if (encoding === "float32") return samples;
  if (encoding !== "linear16") throw new TypeError(`this stream takes bytes in ${encoding ?? "packets"}, not samples`);
  return new Int16Array(samples.map((x) => Math.max(-FULL_SCALE, Math.min(FULL_SCALE - 1, Math.round(x * FULL_SCALE)))));
}

function fromBytes(data, encoding = "linear16") {
  return encoding === "linear16" ? new Float32Array(new Int16Array(data)).map((x) => x / FULL_SCALE) : new Uint8Array(data);
}

/**
 * Opens a stream on "conceal", "decode", "formants", "simulate", "pace" or "call", and resolves once the server is ready.
 *
 * `onAudio` gets a Float32Array; from "simulate", its three versions are interleaved. With an `output_encoding` of
 * "mulaw" or "alaw", it gets the bytes, as a Uint8Array. `onEvent` gets every other message.
 * `onWarning` gets the words of each warning, which otherwise go to the console.
 * Before Node 22, pass a `WebSocket` class, or run Node with --experimental-websocket.
 */
export function connect(route, settings, options = {}) {
  const { server = "http://127.0.0.1:8000", apiKey, onAudio, onEvent, WebSocket = globalThis.WebSocket } = options;
  const { onWarning = warnInConsole } = options;
  return new Promise((opened, failedToOpen) => {
    if (!WebSocket) throw new VoxmendError("there is no WebSocket here; use Node 22, or --experimental-websocket");
    const url = address(server, route, settings);
    url.protocol = url.protocol.replace("http", "ws");
    const socket = new WebSocket(url, apiKey ? ["token", asSubprotocol(apiKey)] : []);
    socket.binaryType = "arraybuffer";
    let summary, refusal;

    const stream = {
      /** The settings in force, and `latency_ms`. */
      ready: undefined,
      /** Resolves to the summary, or rejects with a VoxmendError. */
      ended: new Promise((resolve, reject) => {
        socket.onclose = ({ code }) => {
          if (summary) return resolve(summary);
          const lost = stream.ready ? "the server went away" : `cannot reach ${url.origin}`;
          const error = refusal ? new VoxmendError(refusal, code) : new VoxmendError(lost);
          failedToOpen(error);
          reject(error);
        };
        socket.onerror = () => stream.ready || socket.onclose({});
      }),
      /** The bytes that are still waiting to leave. */
      get backlog() {
        return socket.bufferedAmount;
      },
      /** Takes a Float32Array of samples, the bytes of a packet, or a control message such as {type: "flush"}. */
      send(item) {
        if (socket.readyState !== socket.OPEN) return;
        if (item instanceof Float32Array) {
          const encoding = stream.ready.framing === "rtp" ? undefined : stream.ready.encoding;
          for (let start = 0; start < item.length; start += PIECE_SAMPLES) {
            socket.send(toBytes(item.slice(start, start + PIECE_SAMPLES), encoding));
          }
        } else {
          socket.send(ArrayBuffer.isView(item) || item instanceof ArrayBuffer ? item : JSON.stringify(item));
        }
      },
      /** Asks for all that the server holds, and returns `ended`. */
      close() {
        stream.send({ type: "close" });
        return stream.ended;
      },
    };
    stream.ended.catch(() => {}); // It is for the caller to await, or not.

    socket.onmessage = ({ data }) => {
      if (typeof data !== "string") return onAudio?.(fromBytes(data, stream.ready.output_encoding));
      const event = JSON.parse(data);
      if (event.type === "ready" || event.type === "configured") stream.ready = event;
      if (event.type === "ready") opened(stream);
      if (event.type === "summary") summary = event;
      if (event.type === "error") refusal = event.message;
      if (event.type === "warning") onWarning(event.message);
      onEvent?.(event);
    };
  });
}

/** Posts a file to "formants", "repair" or "simulate", and resolves to the Response. `onWarning` is as for `connect`. */
export async function upload(route, body, settings = {}, options = {}) {
  const { server = "http://127.0.0.1:8000", apiKey, onWarning = warnInConsole } = options;
  const url = address(server, route, settings);
  url.protocol = url.protocol.replace("ws", "http");
  const headers = apiKey ? { Authorization: `Bearer ${apiKey}` } : {};
  const response = await fetch(url, { method: "POST", body, headers }).catch(() => {
    throw new VoxmendError(`cannot reach ${url.origin}`);
  });
  for (const message of warningsIn(response.headers.get("Voxmend-Warnings") ?? "[]")) onWarning(message);
  if (response.ok) return response;
  const { detail = response.statusText } = await response.json().catch(() => ({}));
  throw new VoxmendError(typeof detail === "string" ? detail : JSON.stringify(detail), response.status);
}
