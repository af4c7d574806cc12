// An application on the real SDKs, with no line of ours. Its input names one way of calling a model.
import { readFileSync } from "node:fs";

const messages = [{ role: "user", content: readFileSync(0, "utf8") }];
const openai = async (options) => new (await import("openai")).default(options);
const anthropic = async () => new (await import("@anthropic-ai/sdk")).default();
const gpt = { model: "gpt-4o-mini", messages };
const claude = { model: "claude-haiku-4-5", max_tokens: 9, messages };
const chat = async (client) => (await client.chat.completions.create(gpt)).choices[0].message.content;

const ways = {
  chat: async () => chat(await openai()),
  async stream() {
    let text = "";
    for await (const chunk of await (await openai()).chat.completions.create({ ...gpt, stream: true })) {
      text += chunk.choices[0].delta.content ?? "";
    }
    return text;
  },
  claude: async () => (await (await anthropic()).messages.create(claude)).content[0].text,
  "claude stream": async () => (await anthropic()).messages.stream(claude).finalText(),
  async vercel() {
    const model = (await import("@ai-sdk/openai")).openai(gpt.model);
    return (await (await import("ai")).generateText({ model, messages })).text;
  },
  async "vercel stream"() {
    const model = (await import("@ai-sdk/openai")).openai.chat(gpt.model);
    return (await import("ai")).streamText({ model, messages }).text;
  },
  async many() {
    const client = await openai();
    return Promise.all(Array.from({ length: 20 }, () => chat(client)));
  },
  async "by hand"() {
    await chat(await openai());
    return (await fetch(`${process.env.DIRECT}/llm/ask`, { method: "POST", body: JSON.stringify(gpt) })).status;
  },
  async "with children"() {
    const { execSync, spawn } = await import("node:child_process");
    execSync("echo harmless");
    execSync("node --version");
    await new Promise((done) => spawn("node", ["--version"], { env: { PATH: process.env.PATH } }).on("exit", done));
    return chat(await openai());
  },
  "partly direct": async () => [await chat(await openai()), await chat(await openai({ baseURL: process.env.DIRECT }))],
};

console.log(String(await ways[messages[0].content.trim()]()));
