// Node loads this before a metered program. It changes no request, and notes each POST, so that a cost
// which leaves out one that went past the run's own address is not called exact.
const { subscribe } = require("node:diagnostics_channel");
const { appendFileSync } = require("node:fs");
const { log, address, refused } = JSON.parse(process.env.MCP_EVALS_NODE_REQUESTS || "{}");

function note(method, url, headerNames) {
  if (method !== "POST") return;
  const path = url.startsWith(address) ? address : url.split("?")[0];
  const headers = headerNames.map((name) => String(name).toLowerCase());
  try {
    appendFileSync(log, JSON.stringify({ url: path, headers }) + "\n");
  } catch {
    // The trial is over.
  }
  if (refused && new RegExp(refused).test(path)) process.exit(1);
}

if (log && subscribe) {
  subscribe("undici:request:create", ({ request }) => {
    const lines = request.headers;
    const names = Array.isArray(lines) ? lines.filter((_, at) => at % 2 === 0) : lines.match(/^[^:\s]+/gm);
    note(request.method, `${request.origin}${request.path}`, names || []);
  });
  subscribe("http.client.request.start", ({ request }) => {
    const origin = `${request.protocol}//${request.getHeader("host")}`;
    note(request.method, origin + request.path, request.getHeaderNames());
  });
}
