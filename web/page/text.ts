// Deciding whether an output can be shown as text.

import { readBytes } from "./blobs.ts";

/** The longest output, in bytes, that is shown as text. More text would make a text area slow. */
const MAX_SHOWN_BYTES = 1 << 20;

/** The first bytes of an output, and what they are as text. */
export interface Preview {
  /** The first bytes, which are all bytes of an output that is short enough to show. */
  start: Uint8Array;
  /** Whether `start` is text. */
  isText: boolean;
  /** The whole output as a string, or `undefined` if it cannot be shown. */
  text?: string;
  /** Why the output cannot be shown, as the end of a sentence. */
  notShownReason?: string;
}

/**
 * Reads the start of `blob`, and returns the blob's text or the reason why it cannot be shown.
 *
 * Text is valid UTF-8 with no control characters except tabs and line ends. The command-line
 * program uses the same rule for what it writes to a terminal.
 */
export async function readPreview(blob: Blob): Promise<Preview> {
  const start = await readBytes(blob, 0, MAX_SHOWN_BYTES);
  const isLong = blob.size > MAX_SHOWN_BYTES;
  let text: string;
  try {
    // With `stream`, the bytes may end in the middle of a character.
    text = new TextDecoder("utf-8", { fatal: true }).decode(start, { stream: isLong });
  } catch {
    const notShownReason = "it is not text, or is text in another encoding than UTF-8";
    return { start, isText: false, notShownReason };
  }
  if (/[^\P{Cc}\t\r\n]/u.test(text)) {
    return { start, isText: false, notShownReason: "it contains control characters" };
  }
  if (isLong) return { start, isText: true, notShownReason: "it is longer than 1 MiB" };
  return { start, isText: true, text };
}
