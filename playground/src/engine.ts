// Calls the WebAssembly module. wasm/src/lib.rs is the other side.

import { crashed, type Kind, type Question, type Reply, type Stream } from "./protocol.ts";

const CHANNELS = ["output", "messages", "result", "answer", "panic"] as const;
/** The index by which the module asks for the request itself. */
const REQUEST = -1;
/** A module's memory never shrinks, so an instance that has grown beyond this is dropped. */
const MOST_KEPT_BYTES = 256 << 20;
/** Each takes about a megabyte. */
const MOST_STACKS = 400;

/** The bytes are valid only during the call. */
export type Listener = (stream: Stream, bytes: Uint8Array) => void;

interface Exports {
  memory: WebAssembly.Memory;
  answer_request(size: number): void;
  resume(work: number): void;
}

/** The request that is being answered. */
interface Exchange {
  request: Uint8Array;
  files: Uint8Array[];
  listener: Listener;
  answer?: string;
  panic?: string;
}

export class Engine {
  private exports?: Exports;
  private exchange?: Exchange;

  constructor(private readonly module: WebAssembly.Module) {}

  /** It never throws: a crash of the module is a failure too, and the next request gets a new instance. */
  ask<K extends Kind>(kind: K, question: Question<K>, listener: Listener = () => {}): Reply<K> {
    const files = "workspace" in question ? question.workspace.files : [];
    const listed = files.map(({ name, bytes, is_input }) => ({ name, is_input, size: bytes.length }));
    const json = JSON.stringify({ kind, ...question }, (key, value) => (key === "files" ? listed : wellFormed(value)));
    const request = new TextEncoder().encode(json);
    const exchange: Exchange = { request, files: files.map((file) => file.bytes), listener };
    this.exchange = exchange;
    try {
      this.exports ??= this.instantiate();
      this.exports.answer_request(request.length);
      if (this.exports.memory.buffer.byteLength > MOST_KEPT_BYTES) this.exports = undefined;
      return JSON.parse(exchange.answer ?? "");
    } catch (error) {
      this.exports = undefined;
      return crashed(describeCrash(error, exchange.panic));
    } finally {
      this.exchange = undefined;
    }
  }

  private instantiate(): Exports {
    // An address above 2 GB arrives as a negative number.
    const view = (start: number, size: number) => new Uint8Array(exports.memory.buffer, start >>> 0, size >>> 0);
    let stacks = 0;
    const page = {
      seconds: () => performance.now() / 1000,
      overflow: () => {
        throw new RangeError("the call stack is too deep");
      },
      switch_stack: (work: number) => {
        stacks += 1;
        if (stacks <= MOST_STACKS) resume(work);
        stacks -= 1;
      },
      fill: (index: number, to: number, size: number) =>
        view(to, size).set((index === REQUEST ? this.exchange?.request : this.exchange?.files[index]) ?? []),
      send: (index: number, text: number, size: number) => {
        const channel = CHANNELS[index];
        if (!this.exchange || !channel) return;
        if (channel === "answer" || channel === "panic") this.exchange[channel] = decode(view(text, size));
        else this.exchange.listener(channel, view(text, size));
      },
    };
    const imports = { ...unusedImports(this.module), page };
    const exports = new WebAssembly.Instance(this.module, imports).exports as unknown as Exports;
    const resume = onFreshStack(exports.resume);
    return exports;
  }
}

/**
 * A browser with JavaScript Promise Integration starts each promising call on a stack of its own. Ours never suspend, so
 * they end before they return. The module notices by itself if one has failed.
 */
function onFreshStack(call: (work: number) => void): (work: number) => void {
  const { promising } = WebAssembly as { promising?: (exported: typeof call) => (work: number) => Promise<void> };
  const start = promising?.(call);
  return start ? (work) => void start(work).catch(() => {}) : call;
}

export function decode(bytes: Uint8Array): string {
  return new TextDecoder("utf-8", { ignoreBOM: true }).decode(bytes);
}

/** Half a surrogate pair is no text to Rust. What replaces it is as long, so offsets stay right. */
function wellFormed(value: unknown): unknown {
  return typeof value === "string" ? value.replace(/\p{Surrogate}/gu, "\ufffd") : value;
}

/** egg's clock links to wasm-bindgen. The optimizer gives it a mock clock, so none of this is called. */
function unusedImports(module: WebAssembly.Module): WebAssembly.Imports {
  const imports: WebAssembly.Imports = {};
  for (const { module: from, name } of WebAssembly.Module.imports(module)) {
    const refuse = () => {
      throw new Error(`${name} was called`);
    };
    imports[from] = { ...imports[from], [name]: refuse };
  }
  return imports;
}

function describeCrash(error: unknown, panic: string | undefined): string {
  const help = "\n  = help: the `dollop` command has more room";
  if (panic === undefined && /call stack|recursion/i.test(String(error))) {
    return `error[limit]: this is nested too deeply for the browser's stack${help}`;
  }
  // Rust aborts without a panic only when an allocation fails.
  if (panic === undefined ? /unreachable|memory/i.test(String(error)) : /capacity overflow/.test(panic)) {
    return `error[limit]: this needs more memory than the browser gives${help}`;
  }
  return `error: the compiler has crashed, which is a bug of ours\n${panic ?? error}`;
}
