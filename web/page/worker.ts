// The script of a web worker. A worker does one job, and then the page terminates it. That also
// frees the WebAssembly module's memory.

import { initSync, PageError } from "../../target/web/module/pi_otp_web.js";
import { type JobStreams, jobs } from "./jobs.ts";
import { Source } from "./source.ts";

/** The first message from the page, which asks the worker to do a job. */
export interface WorkerRequest {
  module: WebAssembly.Module;
  /** The name of the job. */
  name: keyof typeof jobs;
  /** The first argument of the job's function. */
  input: unknown;
  /** The size of the blob that the job reads, in bytes. */
  sourceSize: number;
}

/**
 * Why a job failed, as plain data that a worker can send to the page. It has the fields of Rust's
 * `PageError`, but only `kind` and `details` if the error did not come from Rust.
 */
export type JobError = Pick<PageError, "kind" | "details"> &
  Partial<Pick<PageError, "field" | "fileName" | "line">>;

/** A message from a worker to the page. */
export type WorkerMessage =
  /** The worker needs these bytes of the source. The page answers with a `Uint8Array`. */
  | { read: { start: number; end: number } }
  /** These are the next bytes of the output. */
  | { write: Uint8Array<ArrayBuffer> }
  /** The job has done this fraction of its work, from 0 to 1. */
  | { progress: number }
  | { result: unknown }
  | { error: JobError };

/** Sends `message` from this worker to the page. The buffers in `transfer` are not copied. */
function sendMessage(message: WorkerMessage, transfer: ArrayBuffer[] = []): void {
  postMessage(message, { transfer });
}

/** Asks the page for the bytes of the source from `start` to `end`, and returns them. */
function fetchPart(start: number, end: number): Promise<Uint8Array<ArrayBuffer>> {
  return new Promise((resolve) => {
    self.onmessage = ({ data }: MessageEvent<Uint8Array<ArrayBuffer>>) => resolve(data);
    sendMessage({ read: { start, end } });
  });
}

/** Sends a copy of `bytes`, which are in the module's memory, to the page as output. */
function write(bytes: Uint8Array<ArrayBuffer>): void {
  const copy = bytes.slice();
  sendMessage({ write: copy }, [copy.buffer]);
}

/** Converts anything that a job has thrown to data that can be sent to the page. */
function toJobError(error: unknown): JobError {
  if (error instanceof PageError) {
    const { kind, field, details, fileName, line } = error;
    return { kind, field, details, fileName, line };
  }
  const details = error instanceof Error ? error.message : String(error);
  return { kind: error instanceof RangeError ? "memory" : "system", details };
}

self.onmessage = async ({ data }: MessageEvent<WorkerRequest>) => {
  try {
    initSync({ module: data.module });
    const streams: JobStreams = {
      source: new Source(data.sourceSize, fetchPart),
      sink: { write },
      reportProgress: (progress) => sendMessage({ progress }),
    };
    await streams.source.readAhead();
    sendMessage({ result: await jobs[data.name](data.input as never, streams) });
  } catch (error) {
    sendMessage({ error: toJobError(error) });
  }
};

self.onmessageerror = () =>
  sendMessage({ error: toJobError("a message did not reach the worker") });
