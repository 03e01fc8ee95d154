// The worker in which the compiler runs, so that the page can end it.

import { decode, Engine } from "./engine.ts";
import type { Kind, Question, Reply, Stream } from "./protocol.ts";

export type ToWorker = { module: WebAssembly.Module } | { kind: Kind; question: Question<Kind> };
export type FromWorker = { stream: Stream; text: string } | { reply: Reply<Kind> };

/** An endless program must not flood the page. Beyond these, only the last lines are kept for the end. */
const MOST_WRITES = 2000;
const MOST_BYTES = 200_000;
const LAST_WRITES = 20;
const LONGEST_LAST_WRITE = 1000;

const post = (message: FromWorker) => postMessage(message);

/** Passes on the start and the end of what a run writes. */
class Throttle {
  private writes = 0;
  private room = MOST_BYTES;
  private last: [Stream, Uint8Array][] = [];

  write(stream: Stream, bytes: Uint8Array): void {
    this.writes += 1;
    if (this.writes <= MOST_WRITES && this.room > 0) {
      post({ stream, text: start(bytes, this.room) });
      this.room -= bytes.length;
      return;
    }
    if (this.last.length === 0) post({ stream: "messages", text: "… too much is printed to show it all\n" });
    if (this.last.push([stream, bytes.slice(0, LONGEST_LAST_WRITE + 1)]) > LAST_WRITES) this.last.shift();
  }

  finish(): void {
    for (const [stream, bytes] of this.last) post({ stream, text: start(bytes, LONGEST_LAST_WRITE) });
  }
}

function start(bytes: Uint8Array, most: number): string {
  return bytes.length <= most ? decode(bytes) : `${decode(bytes.subarray(0, most))}… (the rest is not shown)\n`;
}

let engine: Engine | undefined;

addEventListener("message", ({ data }: MessageEvent<ToWorker>) => {
  if ("module" in data) {
    engine = new Engine(data.module);
  } else if (engine) {
    const [printed, result] = [new Throttle(), new Throttle()];
    const listener = (stream: Stream, bytes: Uint8Array) =>
      (stream === "result" ? result : printed).write(stream, bytes);
    const reply = engine.ask(data.kind, data.question, listener);
    printed.finish();
    result.finish();
    post({ reply });
  }
});
