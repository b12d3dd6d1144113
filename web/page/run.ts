// Runs each job of `jobs.ts` in a new web worker.

import { readBytes } from "./blobs.ts";
import { toUserError } from "./error.ts";
import { freeBuffer } from "./free.ts";
import type { jobs, ReportProgress } from "./jobs.ts";
import type { WorkerMessage, WorkerRequest } from "./worker.ts";

/** The source of `worker.ts` and its imports, as one script. `bundle.js` inserts the value. */
declare const WORKER_SCRIPT: string;
/** The WebAssembly module, gzipped and then encoded in base64. `bundle.js` inserts the value. */
declare const WASM_GZIP_BASE64: string;

type Jobs = typeof jobs;
/** The type of the value that the job called `Name` produces. */
type JobResult<Name extends keyof Jobs> = Awaited<ReturnType<Jobs[Name]>>;

/** Lets the caller cancel a running job and follow its progress. */
export interface JobControl {
  signal?: AbortSignal;
  reportProgress?: ReportProgress;
}

/** The control of a job, with the blob that it reads and the list for its output. */
interface JobOptions extends JobControl {
  /** The file or text that the job works on, if it needs one. */
  source?: Blob;
  /** The list to which each part of the job's output is appended, if it has output. */
  output?: Blob[];
}

const workerScriptUrl = URL.createObjectURL(new Blob([WORKER_SCRIPT], { type: "text/javascript" }));

/** The WebAssembly module. It is compiled once when the page loads, and sent to every worker. */
const compiledModule = compileModule();

/** Decodes, decompresses and compiles the WebAssembly module that is embedded in the page. */
async function compileModule(): Promise<WebAssembly.Module> {
  const text = atob(WASM_GZIP_BASE64);
  const gzip = new Blob([new Uint8Array(text.length).map((_, i) => text.charCodeAt(i))]);
  const bytes = gzip.stream().pipeThrough(new DecompressionStream("gzip"));
  return WebAssembly.compile(await new Response(bytes).arrayBuffer());
}

/**
 * Runs the job called `name` on `input` in a new worker, terminates the worker, and returns the
 * job's result.
 *
 * Rejects with a `UserError` if the job fails, with the signal's reason if it is cancelled, or with
 * the browser's own error if the browser cannot compile the module or create a worker.
 */
export async function runJob<Name extends keyof Jobs>(
  name: Name,
  input: Parameters<Jobs[Name]>[0],
  { signal, reportProgress, source = new Blob(), output }: JobOptions = {},
): Promise<JobResult<Name>> {
  const module = await compiledModule;
  signal?.throwIfAborted();
  const worker = new Worker(workerScriptUrl);
  try {
    const result = await new Promise((resolve, reject) => {
      signal?.addEventListener("abort", () => reject(signal.reason));
      worker.onerror = ({ message }) => {
        reject(toUserError({ kind: "system", details: message }));
      };
      const handleMessage = async (data: WorkerMessage): Promise<void> => {
        if ("read" in data) {
          const bytes = await readBytes(source, data.read.start, data.read.end);
          worker.postMessage(bytes, [bytes.buffer]);
        } else if ("write" in data) {
          output?.push(new Blob([data.write]));
          freeBuffer(data.write);
        } else if ("progress" in data) reportProgress?.(data.progress);
        else if ("error" in data) reject(toUserError(data.error));
        else resolve(data.result);
      };
      worker.onmessage = ({ data }: MessageEvent<WorkerMessage>) => {
        // If a part of the output cannot be stored, the job must not continue without it.
        handleMessage(data).catch(reject);
      };
      worker.postMessage({ module, name, input, sourceSize: source.size } satisfies WorkerRequest);
    });
    return result as JobResult<Name>;
  } finally {
    worker.terminate();
  }
}
