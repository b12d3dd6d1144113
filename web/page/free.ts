// Freeing large buffers early. A garbage collector may let hundreds of megabytes of them pile up.

/** A port whose other end is closed, so the browser discards all that is sent through it. */
const { port1: discardPort, port2 } = new MessageChannel();
port2.close();

/**
 * Frees the memory of `bytes` at once. Every view of the same buffer becomes empty.
 *
 * `buffer.transfer(0)` looks simpler, but then Chromium keeps the memory and forgets to collect it.
 */
export function freeBuffer(bytes: Uint8Array<ArrayBuffer>): void {
  discardPort.postMessage(null, [bytes.buffer]);
}
