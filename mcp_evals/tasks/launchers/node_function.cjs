// `node node_function.cjs FILE EXPORT` calls that function for each JSON-RPC request on stdin.
// With no EXPORT, it runs the file as a program.
const { AsyncLocalStorage } = require("node:async_hooks");
const { subscribe } = require("node:diagnostics_channel");
const { resolve, sep } = require("node:path");
const { createInterface } = require("node:readline");
const { setTimeout: sleep } = require("node:timers/promises");
const { pathToFileURL } = require("node:url");
const { inspect } = require("node:util");
const { loadModule } = require("./node_loaders.cjs");

const LONGEST_WAIT_FOR_REQUESTS_MS = 2000;
const MOST_FRAMES = 8;
const [file, name] = [resolve(process.argv[2]), process.argv[3]];
const folder = process.cwd() + sep;
// The application may replace this, to capture or to silence what is printed.
const write = process.stdout.write.bind(process.stdout);
const requestOfCode = new AsyncLocalStorage();
const unansweredHttp = new Set();
let currentRequest, call;

function findFunction(exported) {
  const path = name.split(".");
  // What a CommonJS file exports is the default of its namespace.
  for (const start of [exported, exported?.default, { default: exported }]) {
    const owner = path.slice(0, -1).reduce((value, key) => value?.[key], start);
    const key = path.at(-1);
    if (typeof owner?.[key] === "function") return (args) => owner[key](...args);
    if (typeof owner?.prototype?.[key] === "function") return (args) => new owner()[key](...args);
  }
  const names = Object.keys({ ...exported, ...exported?.default }).filter((key) => key !== "module.exports");
  throw `It exports no function ${name}. Its exports are: ${names.join(", ") || "none"}.`;
}

// A stream is read to its end: its chunks are joined in Python, by the same rules as any task's.
async function whole(result) {
  if (result instanceof Response) {
    if (!result.ok) throw `It gave a response of status ${result.status}: ${await result.text()}`;
    return /\bjson\b/.test(result.headers.get("content-type")) ? result.json() : result.text();
  }
  const stream = result?.textStream ?? result;
  if (!stream?.[Symbol.asyncIterator] && stream?.[Symbol.toStringTag] !== "Generator") return result;
  const chunks = [];
  for await (const chunk of stream) chunks.push(chunk);
  // Vercel's stream of text just ends on an error, which this throws.
  if (stream !== result) await result.text;
  if (chunks.length && chunks.every((chunk) => chunk instanceof Uint8Array)) return Buffer.concat(chunks).toString();
  return { $chunks: chunks };
}

// JSON would silently make {} or null of these.
function plain(_, value) {
  if (value instanceof Map) return Object.fromEntries(value);
  if (value instanceof Set) return [...value];
  if (typeof value === "bigint") return Number.isSafeInteger(Number(value)) ? Number(value) : String(value);
  if (value instanceof Promise || value instanceof Error || (typeof value === "number" && !isFinite(value))) {
    throw `Its result holds ${value}, which is no JSON. Return plain data.`;
  }
  return value;
}

function described(error) {
  if (typeof error === "string") return error;
  if (!(error instanceof Error)) return inspect(error);
  const frames = String(error.stack)
    .split("\n")
    .filter((line) => /^\s+at /.test(line) && !/[( ]node:/.test(line) && !line.includes(__dirname));
  const own = frames.filter((line) => !line.includes("node_modules"));
  const cause = error.cause instanceof Error ? ` (${error.cause})` : "";
  const text = [`${error}${cause}`, ...(own.length ? own : frames).slice(0, MOST_FRAMES)].join("\n");
  return text.replaceAll(pathToFileURL(folder).href, "").replaceAll(folder, "");
}

// A call that the function did not await must still be made within its own trial.
async function waitForHttp() {
  const deadline = Date.now() + LONGEST_WAIT_FOR_REQUESTS_MS;
  do await sleep(1);
  while (unansweredHttp.size && Date.now() < deadline);
  unansweredHttp.clear();
}

async function answer({ id, method, params }) {
  let reply;
  try {
    if (method === "load") call = findFunction(await loadModule(file));
    const result = method === "call" ? await whole(await call(params.arguments)) : null;
    reply = JSON.stringify({ jsonrpc: "2.0", id, result }, plain);
  } catch (error) {
    reply = JSON.stringify({ jsonrpc: "2.0", id, error: { code: 1, message: described(error) } });
  }
  await waitForHttp();
  write(reply + "\n");
}

function serve() {
  for (const channel of ["undici:request:create", "http.client.request.start"]) {
    subscribe(channel, ({ request }) => request.method === "POST" && unansweredHttp.add(request));
  }
  const endings = ["undici:request:headers", "undici:request:error", "http.client.response.finish"];
  for (const channel of [...endings, "http.client.request.error"]) {
    subscribe(channel, ({ request }) => unansweredHttp.delete(request));
  }
  process.on("uncaughtException", (error) => {
    console.error(described(error));
    // What an earlier trial left behind must not cost this one.
    const request = requestOfCode.getStore();
    if (request?.method !== "call" || request === currentRequest) process.exit(1);
  });
  createInterface({ input: process.stdin })
    .on("line", (line) => {
      const request = JSON.parse(line);
      if (request.method) requestOfCode.run((currentRequest = request), answer, request);
    })
    .on("close", () => process.exit());
}

process.setSourceMapsEnabled(true);
if (name) serve();
else {
  process.argv.splice(1, 2, file);
  loadModule(file, { asMain: true }).catch((error) => {
    console.error(described(error));
    process.exit(1);
  });
}
