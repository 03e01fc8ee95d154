// Builds dist/index.html: one file that holds the page, its worker and the compiler.

import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { buildSync } from "esbuild";

const TARGET = "wasm32-unknown-unknown";
const here = fileURLToPath(new URL(".", import.meta.url));
const path = (...parts: string[]) => resolve(here, ...parts);

function buildCompiler(): string {
  const folder = path(process.env.CARGO_TARGET_DIR ?? "wasm/target");
  const options = ["--locked", "--release", "--target", TARGET, "--target-dir", folder];
  execFileSync("cargo", ["build", ...options], { cwd: path("wasm"), stdio: "inherit" });
  return resolve(folder, TARGET, "release/dollop_playground.wasm");
}

function bundle(entry: string, constants: Record<string, string> = {}): string {
  const { outputFiles } = buildSync({
    entryPoints: [path(entry)],
    bundle: true,
    minify: true,
    write: false,
    target: ["chrome111", "firefox121", "safari16.4"],
    define: Object.fromEntries(Object.entries(constants).map(([name, text]) => [name, JSON.stringify(text)])),
    loader: { ".dol": "text", ".stk": "text", ".rules": "text", ".csv": "text" },
  });
  return outputFiles.map((file) => file.text).join("");
}

mkdirSync(path("dist"), { recursive: true });
if (!process.argv.includes("--page-only")) {
  copyFileSync(buildCompiler(), path("dist/dollop.wasm"));
}
const script = bundle("src/main.ts", {
  WORKER_SCRIPT: bundle("src/worker.ts"),
  EXPLANATION_STYLE: bundle("src/views/explanation.css"),
});
const parts: Record<string, string> = {
  style: bundle("src/style.css"),
  script,
  digest: createHash("sha256").update(script).digest("base64"),
  compiler: gzipSync(readFileSync(path("dist/dollop.wasm")), { level: 9 }).toString("base64"),
};
const page = readFileSync(path("src/index.html"), "utf8").replace(/\{\{(\w+)\}\}/g, (_, name) => parts[name] ?? "");
writeFileSync(path("dist/index.html"), page);
console.log(`${path("dist/index.html")}: ${(Buffer.byteLength(page) / 1e6).toFixed(2)} MB`);
