// The input of a job, as the WebAssembly module reads it.
//
// The module reads synchronously, but a worker cannot read a blob in every browser: WebKit forbids
// it if the page was opened from a disk. So the page reads the blob, and the worker asks for the
// bytes before the module needs them.

import { freeBuffer } from "./free.ts";

/**
 * How many bytes the worker has ready before each step of the module. A saved mail is parsed in a
 * single step, so this must not be less than the library's limit for a mail.
 */
const READ_AHEAD_BYTES = 64 << 20;
/** How many bytes the worker asks for at once. */
const PART_BYTES = 2 << 20;

/** Reads a blob of the page from start to end, and keeps only a part of it in memory. */
export class Source {
  /** The offset of the next byte that `read` returns. */
  position = 0;
  /** The bytes that have been read ahead. The first part starts at `position`. */
  private readonly parts: Uint8Array<ArrayBuffer>[] = [];
  /** The offset at which `parts` ends. */
  private partsEnd = 0;

  /** Creates a source of `size` bytes. `fetchPart` must return all bytes from `start` to `end`. */
  constructor(
    readonly size: number,
    private readonly fetchPart: (start: number, end: number) => Promise<Uint8Array<ArrayBuffer>>,
  ) {}

  /** Gets the bytes that the module may need in its next step. */
  async readAhead(): Promise<void> {
    while (this.partsEnd < Math.min(this.position + READ_AHEAD_BYTES, this.size)) {
      const end = Math.min(this.partsEnd + PART_BYTES, this.size);
      this.parts.push(await this.fetchPart(this.partsEnd, end));
      this.partsEnd = end;
    }
  }

  /**
   * Copies the next bytes into `buffer`, and returns their number, which is 0 at the end. Returns
   * `undefined` if the next bytes have not been read ahead.
   */
  read(buffer: Uint8Array): number | undefined {
    const bytes = this.parts[0]?.subarray(0, buffer.length);
    if (!bytes) return this.position === this.size ? 0 : undefined;
    buffer.set(bytes);
    return this.skip(bytes.length);
  }

  /** Moves on by `length` bytes, or by fewer at the end, and returns their number. */
  skip(length: number): number {
    const skipped = Math.min(length, this.size - this.position);
    this.position += skipped;
    this.partsEnd = Math.max(this.partsEnd, this.position);
    for (let rest = skipped; rest > 0;) {
      const part = this.parts.shift();
      if (!part) break;
      const partLength = part.length;
      if (partLength > rest) this.parts.unshift(part.subarray(rest));
      else freeBuffer(part);
      rest -= partLength;
    }
    return skipped;
  }
}
