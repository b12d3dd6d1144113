// Reading the user's files, and collecting a job's output. Only the page uses blobs, never a
// worker.

import { type Field, toUserError, UserError } from "./error.ts";
import { sanitizeName } from "./names.ts";

/** The MIME type of all output. With it, no browser shows a blob as a web page. */
export const OUTPUT_TYPE = "application/octet-stream";

/**
 * Returns the bytes of `blob` from `start` to `end`, or to its end if that comes first. Throws a
 * `UserError` if they cannot be read. If `blob` is a chosen file, the error is about `field`.
 */
export async function readBytes(
  blob: Blob,
  start: number,
  end: number,
  field: Field = "source",
): Promise<Uint8Array<ArrayBuffer>> {
  try {
    const bytes = new Uint8Array(await blob.slice(start, end).arrayBuffer());
    if (bytes.length !== Math.min(end, blob.size) - start) throw new Error("its size has changed");
    return bytes;
  } catch (error) {
    throw createReadError(blob, error, field);
  }
}

/**
 * Throws a `UserError` about `field` if the size of `file` has changed since the user chose it.
 *
 * Usually, reading a changed file fails. But an empty file is never read, and Firefox silently
 * reads a file that has grown only up to its old size. In these two cases, this function counts the
 * bytes of a stream, which returns all of the file. It does not do so always, because a stream in
 * WebKit can hold most of a large file in memory.
 */
export async function checkSizeUnchanged(
  file: File,
  field: Field,
  signal?: AbortSignal,
): Promise<void> {
  if (file.size > 0 && !navigator.userAgent.includes("Gecko/")) return;
  let length = 0;
  const write = (bytes: Uint8Array): void => {
    length += bytes.length;
  };
  try {
    await file.stream().pipeTo(new WritableStream({ write }), { signal });
    if (length !== file.size) throw new Error("its size has changed");
  } catch (error) {
    throw createReadError(file, error, field);
  }
}

/**
 * Joins the parts of a job's output. Throws a `UserError` if the browser had no memory for them.
 */
export async function joinOutput(parts: Blob[]): Promise<Blob> {
  const blob = new Blob(parts, { type: OUTPUT_TYPE });
  // If the browser had no memory for a blob, it reports that only when the blob is read.
  await readBytes(blob, Math.max(blob.size - 1, 0), blob.size);
  return blob;
}

/** Returns the error to show because reading `blob`, which is in `field`, has thrown `error`. */
function createReadError(blob: Blob, error: unknown, field: Field): UserError {
  if (!(blob instanceof File) || error instanceof RangeError) {
    return toUserError({ kind: "memory", details: "not enough memory for the data" });
  }
  // Browsers do not agree on which error means a deleted file, and which a changed file.
  return new UserError(
    "The file was deleted, moved or changed",
    `The browser can no longer read ${sanitizeName(blob.name)}. ` +
      "Remove it here, and choose it again.",
    field,
  );
}
