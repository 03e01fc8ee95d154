// The page's handle on a worker with the compiler in it.

import { fromBase64, through } from "./bytes.ts";
import { crashed, type Kind, type Question, type Reply, type Stream } from "./protocol.ts";
import type { FromWorker, ToWorker } from "./worker.ts";

/** Unpacks and compiles the module that the page carries. */
export async function loadModule(packed: string): Promise<WebAssembly.Module> {
  return WebAssembly.compile(await through(new DecompressionStream("gzip"), fromBase64(packed)));
}

interface Waiting {
  message: ToWorker;
  settle: (reply: Reply<Kind> | undefined) => void;
  onText?: (stream: Stream, text: string) => void;
}

/** A worker that is made from a blob needs no server. */
const SCRIPT = URL.createObjectURL(new Blob([WORKER_SCRIPT], { type: "text/javascript" }));

export class Compiler {
  private worker?: Worker;
  /** The worker is busy with the first. */
  private waiting: Waiting[] = [];
  private timer?: number;

  /** A request that takes longer than `patience` milliseconds is given up, so that later ones get their turn. */
  constructor(
    private readonly module: Promise<WebAssembly.Module>,
    private readonly patience?: number,
  ) {}

  /** Gives nothing if the request is stopped. */
  ask<K extends Kind>(kind: K, question: Question<K>, onText?: Waiting["onText"]): Promise<Reply<K> | undefined> {
    return new Promise((resolve) => {
      const settle = resolve as Waiting["settle"];
      if (this.waiting.push({ message: { kind, question }, settle, onText }) === 1) void this.sendFirst();
    });
  }

  /** Asks in place of all earlier requests. */
  askInstead<K extends Kind>(kind: K, question: Question<K>, onText?: Waiting["onText"]) {
    this.stop();
    return this.ask(kind, question, onText);
  }

  stop(): void {
    if (this.waiting.length === 0) return;
    this.endWorker();
    for (const { settle } of this.waiting.splice(0)) settle(undefined);
  }

  private async sendFirst(): Promise<void> {
    const first = this.waiting[0];
    try {
      const module = await this.module;
      if (!first || first !== this.waiting[0]) return;
      this.worker ??= this.startWorker(module);
      this.worker.postMessage(first.message);
      if (this.patience) this.timer = window.setTimeout(() => this.giveUp("it took too long"), this.patience);
    } catch (error) {
      if (first === this.waiting[0]) this.giveUp(String(error));
    }
  }

  private startWorker(module: WebAssembly.Module): Worker {
    const worker = new Worker(SCRIPT);
    worker.postMessage({ module } satisfies ToWorker);
    worker.onmessage = ({ data }: MessageEvent<FromWorker>) => {
      if ("reply" in data) this.finishFirst(data.reply);
      else this.waiting[0]?.onText?.(data.stream, data.text);
    };
    worker.onerror = (event) => this.giveUp(event.message);
    return worker;
  }

  private finishFirst(reply: Reply<Kind>): void {
    clearTimeout(this.timer);
    this.waiting.shift()?.settle(reply);
    if (this.waiting.length > 0) void this.sendFirst();
  }

  private giveUp(why: string): void {
    this.endWorker();
    this.finishFirst(crashed(`error: the compiler gave no answer: ${why}`));
  }

  private endWorker(): void {
    clearTimeout(this.timer);
    if (this.worker) {
      this.worker.onmessage = null;
      this.worker.terminate();
    }
    this.worker = undefined;
  }
}
