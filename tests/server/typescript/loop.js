// The main loop through the official TypeScript client. Prints each reply, as a JSON list.
import { readFileSync, writeFileSync } from "node:fs";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";

const [command, ...args] = process.argv.slice(2);
const client = new Client({ name: "loop", version: "0" });
await client.connect(new StdioClientTransport({ command, args, env: process.env }));
await client.listTools();

const replies = [];
async function call(name, given) {
  const reply = await client.callTool({ name, arguments: given });
  if (reply.isError) throw new Error(reply.content[0].text);
  replies.push(reply.content[0].text);
}

await call("scaffold", { function: "shop/support.py:classify", data: "tickets.csv" });
await call("run", {});
await call("results", { run: "latest" });
writeFileSync("shop/support.py", readFileSync("shop/support.py", "utf8").replace("rfund", "refund"));
await call("run", {});
await call("compare", { baseline: "previous", candidate: "latest" });
await client.close();
console.log(JSON.stringify(replies));
