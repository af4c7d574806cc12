// Loads a file with what its project has for TypeScript: tsx, ts-node, typescript, esbuild, or Node itself.
const { existsSync, readFileSync, statSync } = require("node:fs");
const Module = require("node:module");
const { dirname, join, resolve } = require("node:path");
const { fileURLToPath, pathToFileURL } = require("node:url");

const TYPESCRIPT = /\.([mc]?ts|[tj]sx)$/;
const ENDINGS = [".ts", ".tsx", ".js", ".jsx", "/index.ts", "/index.tsx", "/index.js"];
const REMEDY = "npm install --save-dev tsx";
// The function's file, and the project's compiler if these hooks are to use one.
let entry, compiler, typescriptOptions;

const fromProject = () => Module.createRequire(entry);

function installed(name) {
  try {
    return fromProject().resolve(name);
  } catch {
    return undefined;
  }
}

function nearest(name, file) {
  const folder = dirname(file);
  if (existsSync(join(folder, name))) return join(folder, name);
  return folder === file ? undefined : nearest(name, folder);
}

function isEsm(file) {
  if (/\.[mc][jt]s$/.test(file)) return /\.m[jt]s$/.test(file);
  const manifest = nearest("package.json", file);
  return Boolean(manifest) && JSON.parse(readFileSync(manifest, "utf8")).type === "module";
}

function optionsOf(ts) {
  const file = nearest("tsconfig.json", entry);
  const config = file ? ts.readConfigFile(file, ts.sys.readFile).config : {};
  const host = { ...ts.sys, readDirectory: () => [] };
  return ts.parseJsonConfigFileContent(config, host, dirname(file ?? entry)).options;
}

function compiled(file) {
  const [source, tool] = [readFileSync(file, "utf8"), fromProject()(compiler)];
  if (compiler === "esbuild") {
    const options = { entryPoints: [file], write: false, sourcemap: "inline", logLevel: "silent" };
    const format = isEsm(file) ? "esm" : "cjs";
    const place = { outdir: dirname(file), platform: "node", target: `node${process.versions.node}` };
    return tool.buildSync({ ...options, ...place, format }).outputFiles[0].text;
  }
  const compilerOptions = {
    ...(typescriptOptions ??= optionsOf(tool)),
    module: isEsm(file) ? tool.ModuleKind.ESNext : tool.ModuleKind.CommonJS,
    target: tool.ScriptTarget.ES2022,
    jsx: tool.JsxEmit.ReactJSX,
    esModuleInterop: true,
    verbatimModuleSyntax: false,
    sourceMap: false,
    inlineSourceMap: true,
    outDir: undefined,
  };
  const made = tool.transpileModule(source, { fileName: file, compilerOptions, reportDiagnostics: true });
  const fault = made.diagnostics.find((one) => one.file);
  if (!fault) return made.outputText;
  const line = fault.file.getLineAndCharacterOfPosition(fault.start).line + 1;
  throw new SyntaxError(`${file}:${line}: ${tool.flattenDiagnosticMessageText(fault.messageText, " ")}`);
}

// For an import that Node cannot find: a.js for a.ts, a missing ending, or an alias of tsconfig.json.
function sourceOf(specifier, importer) {
  if (specifier.startsWith(".")) {
    const path = resolve(dirname(importer), specifier);
    const forms = [path.replace(/\.([mc]?)js(x?)$/, ".$1ts$2"), path.replace(/\.js$/, ".tsx")];
    return [...forms, ...ENDINGS.map((ending) => path + ending)].find(
      (form) => existsSync(form) && statSync(form).isFile(),
    );
  }
  if (compiler !== "typescript") return undefined;
  const ts = fromProject()(compiler);
  const found = ts.resolveModuleName(specifier, importer, (typescriptOptions ??= optionsOf(ts)), ts.sys);
  return found.resolvedModule?.extension.startsWith(".d.") ? undefined : found.resolvedModule?.resolvedFileName;
}

// Node calls these three on another thread, for ES modules.
exports.initialize = (data) => ({ entry, compiler } = data);

exports.resolve = (specifier, context, next) =>
  next(specifier, context).catch((error) => {
    const found = context.parentURL?.startsWith("file:") && sourceOf(specifier, fileURLToPath(context.parentURL));
    if (!found) throw error;
    return next(pathToFileURL(found).href, context);
  });

exports.load = (url, context, next) => {
  if (!compiler || !url.startsWith("file:")) return next(url, context);
  const file = fileURLToPath(url);
  // A bundler needs no `with { type: "json" }`.
  if (file.endsWith(".json")) return next(url, { ...context, importAttributes: { type: "json" } });
  if (!TYPESCRIPT.test(file)) return next(url, context);
  const loaded = isEsm(file) ? { format: "module", source: compiled(file) } : { format: "commonjs" };
  return { ...loaded, shortCircuit: true };
};

function hookRequire(endings) {
  const usual = Module._resolveFilename;
  Module._resolveFilename = function (specifier, parent, ...rest) {
    try {
      return usual.call(this, specifier, parent, ...rest);
    } catch (error) {
      const isOwn = parent?.filename && !parent.filename.includes("node_modules");
      const found = isOwn && sourceOf(specifier, parent.filename);
      if (!found) throw error;
      return found;
    }
  };
  for (const ending of endings) {
    require.extensions[ending] = (module, file) => module._compile(compiled(file), file);
  }
}

async function useProjectsLoader() {
  if (installed("tsx")) return import(pathToFileURL(installed("tsx")));
  if (!TYPESCRIPT.test(entry)) return;
  // From version 7, typescript is a native program with no compiler to call.
  const manifest = installed("typescript/package.json");
  const hasTypescript = manifest && parseInt(require(manifest).version) < 7;
  const [hasTsNode, hasEsbuild] = [installed("ts-node"), installed("esbuild")];
  if (!(hasTypescript || hasEsbuild || process.features.typescript) || !Module.register) {
    throw `Node ${process.version} needs a loader for TypeScript, and the project has none that it can use. Run npm install, or add one: ${REMEDY}`;
  }
  compiler = hasTypescript ? "typescript" : hasEsbuild && "esbuild";
  // Its loader of ES modules is experimental, and does no more than the compiler that it calls.
  const usesTsNode = hasTypescript && hasTsNode && !isEsm(entry);
  if (usesTsNode) require(hasTsNode).register({ transpileOnly: true });
  hookRequire(compiler && !usesTsNode ? [".ts", ".cts", ".tsx", ".jsx"] : []);
  // Newer versions warn of `register`, and older ones lack its successor.
  const { emitWarning } = process;
  process.emitWarning = () => {};
  Module.register(pathToFileURL(__filename), { data: { entry, compiler } });
  process.emitWarning = emitWarning;
}

exports.loadModule = async (file, { asMain = false } = {}) => {
  if (!existsSync(file)) throw `There is no file ${file}.`;
  entry = file;
  await useProjectsLoader();
  try {
    if (asMain) return Module.runMain(file);
    return compiler && !isEsm(file) ? require(file) : await import(pathToFileURL(file));
  } catch (error) {
    const mayBeTheLoader = error instanceof SyntaxError || /MODULE_NOT_FOUND|TYPESCRIPT/.test(error?.code);
    if (mayBeTheLoader && !installed("tsx")) error.message += `. If the code is right: ${REMEDY}`;
    throw error;
  }
};
