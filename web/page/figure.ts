// The view "The idea". It draws Fig. 1 of the paper, which shows how a phrase gives the first block
// of a pad, and draws it again whenever the phrase changes.

import { createElement, findElement, findElementAs } from "./dom.ts";
import { UserError } from "./error.ts";
import type { jobs } from "./jobs.ts";
import { runJob } from "./run.ts";

/** The number of different addresses. An address is an index into the hex digits of pi. */
const ADDRESS_COUNT = 2 ** 20;
/** The number of hex digits in an address. */
const ADDRESS_DIGITS = 5;
/** How many bytes of each window the table shows. This many fit when the table is at its widest. */
const SHOWN_WINDOW_BYTES = 28;

/** Draws the figure in `section`, and draws it again whenever the user changes the phrase. */
export function setUpFigure(section: HTMLElement): void {
  const input = findElementAs(section, "input", HTMLInputElement);
  const figure = findElement(section, ".figure");
  const status = findElement(section, ".status");
  let isDrawing = false;

  /** Draws the figure for the current phrase, and repeats if the phrase changed in the meantime. */
  async function redrawFigure(): Promise<void> {
    if (isDrawing) return;
    isDrawing = true;
    const phrase = input.value;
    try {
      if (phrase !== "") drawFigure(figure, await runJob("computeFigure", phrase));
      figure.hidden = phrase === "";
      status.textContent = "";
    } catch (error) {
      const reason = error instanceof UserError ? error.details : error;
      figure.hidden = true;
      status.textContent = `It cannot be drawn: ${reason}.`;
    }
    isDrawing = false;
    if (input.value !== phrase) await redrawFigure();
  }

  input.oninput = redrawFigure;
  void redrawFigure();
}

function toHex(bytes: Uint8Array): string {
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

/** Returns the first bytes in hex, in groups of eight digits, followed by an ellipsis. */
function formatAbbreviatedHex(bytes: Uint8Array): string {
  return `${toHex(bytes.subarray(0, SHOWN_WINDOW_BYTES)).replace(/(.{8})(?=.)/g, "$1 ")}…`;
}

/** Fills `figure` with the hash, the addresses, the windows and the block that are in `values`. */
function drawFigure(figure: HTMLElement, values: ReturnType<typeof jobs.computeFigure>): void {
  const { hash, windows, block } = values;
  const addresses = [...values.addresses];
  const hexAddresses = addresses.map((address) =>
    address.toString(16).padStart(ADDRESS_DIGITS, "0"),
  );
  const restOfHash = createElement("span", toHex(hash).slice(ADDRESS_DIGITS * addresses.length));
  findElement(figure, ".hash").replaceChildren(
    ...hexAddresses.map((digits) => createElement("b", digits)),
    restOfHash,
  );

  const line = findElement(figure, ".line");
  line.ariaLabel = `Ten addresses on a line of digits: ${addresses.join(", ")}`;
  addresses.forEach((address, i) => {
    // A marker shows an address on the line. An existing marker is reused, so that CSS animates its
    // move.
    const marker =
      line.querySelectorAll("span")[i] ??
      line.appendChild(createElement("span", createElement("b", `${i + 1}`)));
    marker.style.setProperty("--index", `${i}`);
    marker.style.setProperty("--offset", `${(100 * address) / ADDRESS_COUNT}%`);
  });

  const rows = hexAddresses.map((digits, i) => {
    const cells = [`${i + 1}`, digits, formatAbbreviatedHex(windows.subarray(i * block.length))];
    return createElement("tr", ...cells.map((cell) => createElement("td", cell)));
  });
  findElement(figure, "tbody").replaceChildren(...rows);
  findElement(figure, "tfoot td").textContent = formatAbbreviatedHex(block);
  findElement(figure, ".block").textContent = toHex(block);
}
