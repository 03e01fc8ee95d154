// Plays the `dollop` command with the WebAssembly build, for tests/suite/wasm.rs of the crate. Each line of standard
// input asks for one `run` or `compile` in a folder, and each line of standard output tells how that ended.

import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { runInNewContext } from "node:vm";
import { decode, Engine } from "../src/engine.ts";
import { CRASHED, type Workspace } from "../src/protocol.ts";

interface Invocation {
  folder: string;
  words: string[];
  input: string;
}

interface Ending {
  status: number | null;
  out: string;
  err: string;
}

/** In milliseconds. Only a run that hangs takes this long. */
const PATIENCE = 300_000;

const module = new WebAssembly.Module(readFileSync(new URL("../dist/dollop.wasm", import.meta.url)));
let engine = new Engine(module);

function perform({ folder, words: [command, ...words], input }: Invocation): Ending {
  const main = words.find((word) => /\.(dol|stk)$/.test(word)) ?? "";
  const options = words.toSpliced(words.indexOf(main), 1);
  const names = readdirSync(folder, { recursive: true, encoding: "utf8" });
  const files = names
    .filter((name) => statSync(join(folder, name)).isFile())
    .map((name) => ({ name, bytes: readFileSync(join(folder, name)), is_input: false }));
  files.push({ name: "-", bytes: Buffer.from(input), is_input: input !== "" });
  const program = readFileSync(join(folder, main), "utf8");
  const workspace: Workspace = { program, is_stack_code: main.endsWith(".stk"), rules: "", options, files };
  return command === "compile" ? compile(workspace, join(folder, options.at(-1) ?? "")) : run(workspace);
}

function compile(workspace: Workspace, output: string): Ending {
  const reply = engine.ask("compile", { workspace: { ...workspace, options: [] } });
  if ("failure" in reply) return { status: reply.failure.status, out: "", err: reply.failure.text };
  writeFileSync(output, reply.ok.optimized);
  return { status: 0, out: "", err: "" };
}

function run(workspace: Workspace): Ending {
  const written = { out: "", err: "" };
  const reply = engine.ask("run", { workspace, views: false }, (stream, bytes) => {
    written[stream === "messages" ? "err" : "out"] += decode(bytes);
  });
  const { failure, statistics } = "ok" in reply ? reply.ok : { ...reply, statistics: null };
  const err = written.err + (failure ? `${failure.text}\n` : "") + (statistics ?? "");
  // The page survives a crash of the module, but no test may take that for the error that it expects.
  return { status: failure?.status === CRASHED ? null : (failure?.status ?? 0), out: written.out, err };
}

for await (const line of createInterface({ input: process.stdin })) {
  let ending: Ending;
  try {
    ending = runInNewContext("work()", { work: () => perform(JSON.parse(line)) }, { timeout: PATIENCE });
  } catch (error) {
    ending = { status: null, out: "", err: String(error) };
    engine = new Engine(module);
  }
  console.log(JSON.stringify(ending));
}
