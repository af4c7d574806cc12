// Node loads this before a metered program. It changes no request. It notes each POST and each child process, so
// that a cost which leaves out a call that went past the run's own address is not called exact.
const childProcess = require("node:child_process");
const { subscribe } = require("node:diagnostics_channel");
const { appendFileSync } = require("node:fs");
const { syncBuiltinESMExports } = require("node:module");
const { log, address, refused } = JSON.parse(process.env.MCP_EVALS_NODE_REQUESTS || "{}");
// By address, whether the body that fetch was last given names a model.
const namesModel = new Map();

function write(record) {
  try {
    appendFileSync(log, JSON.stringify(record) + "\n");
  } catch {
    // The trial is over.
  }
}

function notePost(method, url, headerNames) {
  if (method !== "POST") return;
  const path = url.startsWith(address) ? address : url.split("?")[0];
  const isForModel = path !== address && Boolean(namesModel.get(path));
  const wasStopped = Boolean(refused) && (isForModel || new RegExp(refused).test(path));
  write({ url: path, headers: headerNames.map((name) => String(name).toLowerCase()), isForModel, wasStopped });
  if (wasStopped) process.exit(1);
}

function noteBody(url, body) {
  try {
    const { model, messages, prompt, input } = JSON.parse(body);
    namesModel.set(new URL(url).href.split("?")[0], Boolean(messages || (model && (prompt || input))));
  } catch {
    // It is no JSON, or no address.
  }
}

function noteChild(command, options) {
  const name = String(command).trim();
  const isWatched = /(^|[\\/])node(\.exe)?( |$)/.test(name) && (options?.env ?? process.env).MCP_EVALS_NODE_REQUESTS;
  // Tools such as npm and tsx only start the program.
  const isLauncher = /node_modules|[\\/](npm|npx|pnpm|yarn|tsx)$/.test(process.argv[1] ?? "");
  if (!isWatched && !isLauncher) write({ child: name.slice(0, 300) });
}

function watch(owner, name, note) {
  const noting = {
    apply(original, self, given) {
      note(...given);
      return Reflect.apply(original, self, given);
    },
  };
  if (owner[name]) owner[name] = new Proxy(owner[name], noting);
}

if (log && subscribe) {
  subscribe("undici:request:create", ({ request }) => {
    const lines = request.headers;
    const names = Array.isArray(lines) ? lines.filter((_, at) => at % 2 === 0) : lines.match(/^[^:\s]+/gm);
    notePost(request.method, `${request.origin}${request.path}`, names || []);
  });
  subscribe("http.client.request.start", ({ request }) => {
    const origin = `${request.protocol}//${request.getHeader("host")}`;
    notePost(request.method, origin + request.path, request.getHeaderNames());
  });
  watch(globalThis, "fetch", (url, options) => typeof options?.body === "string" && noteBody(url, options.body));
  // Every child that is not waited for passes here. The first of its arguments may be a shell.
  watch(childProcess.ChildProcess.prototype, "spawn", ({ args, envPairs }) => {
    const env = Object.fromEntries(envPairs.map((pair) => pair.split("=", 2)));
    noteChild(/^(-c|\/d)$/.test(args[1]) && /sh$|cmd/.test(args[0]) ? args.at(-1) : args[0], { env });
  });
  for (const name of ["spawnSync", "execSync", "execFileSync"]) {
    watch(childProcess, name, (command, ...rest) => noteChild(command, rest.find((one) => one?.env)));
  }
  syncBuiltinESMExports();
}
