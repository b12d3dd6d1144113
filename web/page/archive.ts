// The list of the files in a decrypted archive, from which each file can be saved alone.

import { OUTPUT_TYPE } from "./blobs.ts";
import { cloneTemplate, createDownloadUrl, findElement, findElementAs } from "./dom.ts";
import { MAX_PLAINTEXT_BYTES } from "./file-field.ts";
import type { Member } from "./jobs.ts";
import { formatCount, formatSize, sanitizeName, sanitizePath } from "./names.ts";

/** How many files the list shows at first, and how many more for each press of "Show more". */
const ROWS_PER_PAGE = 100;
/** An archive with more files than this gets a field in which to search for a name. */
const MAX_FILES_WITHOUT_SEARCH = 10;
/** The size of the blob of zeros from which the holes of a sparse file are made, in bytes. */
const ZEROS_BYTES = 1 << 20;

/**
 * Returns an element that lists `members`, whose data is in `tar`. It can save nothing more once
 * `removalSignal` is aborted.
 */
export function createArchiveList(
  members: Member[],
  tar: Blob,
  removalSignal: AbortSignal,
): HTMLElement {
  const element = cloneTemplate("archive");
  const list = findElement(element, "ul");
  const search = findElementAs(element, "input", HTMLInputElement);
  const moreButton = findElement(element, ".more");
  /** The members whose paths contain the text in the search field. */
  let matches = members;

  /** Adds the next rows to the list, and says how many there are. Returns the first new row. */
  function showMoreRows(): HTMLElement | undefined {
    const next = matches.slice(list.children.length, list.children.length + ROWS_PER_PAGE);
    const rows = next.map((member) => createMemberRow(member, tar, removalSignal));
    list.append(...rows);
    moreButton.hidden = list.children.length === matches.length;
    const total = formatCount(members.length, "file");
    const matchSummary =
      matches === members ? total : `${matches.length.toLocaleString("en")} of ${total}`;
    const shownSuffix = moreButton.hidden ? "" : `, the first ${list.children.length} shown`;
    findElement(element, "[role=status]").textContent = matchSummary + shownSuffix;
    return rows[0];
  }

  findElement(element, "label").hidden = members.length <= MAX_FILES_WITHOUT_SEARCH;
  search.oninput = () => {
    const query = normalizeForSearch(search.value.trim());
    matches = query
      ? members.filter(({ path }) => normalizeForSearch(path).includes(query))
      : members;
    list.replaceChildren();
    showMoreRows();
  };
  // Enter would submit the form that contains the list, and decrypt the archive again.
  search.onkeydown = (event) => {
    if (event.key === "Enter") event.preventDefault();
  };
  moreButton.onclick = () => showMoreRows()?.focus();
  showMoreRows();
  return element;
}

/**
 * Returns `text` in a form that ignores case, and the two ways to write a letter with an accent.
 */
function normalizeForSearch(text: string): string {
  return text.normalize().toLowerCase();
}

/** Returns the row that shows the path and size of `member`, with a button to save it. */
function createMemberRow(member: Member, tar: Blob, removalSignal: AbortSignal): HTMLElement {
  const { path, size, linkTarget } = member;
  const row = cloneTemplate("member");
  const button = findElement(row, "button");
  const note = findElement(row, "small");
  findElement(row, "bdi").textContent = sanitizePath(path);
  if (size === undefined) {
    note.textContent =
      linkTarget === undefined ? "not an ordinary file" : `a link to ${sanitizePath(linkTarget)}`;
    button.remove();
  } else if (size > MAX_PLAINTEXT_BYTES) {
    // A sparse file can be much larger than its archive.
    note.textContent = `${formatSize(size)}, too large for this page to save alone`;
    button.remove();
  } else {
    note.textContent = formatSize(size);
    button.ariaLabel = `Save ${sanitizePath(path)}`;
    button.onclick = () => {
      const link = document.createElement("a");
      link.href = createDownloadUrl(sliceMemberContents(member, size, tar), removalSignal);
      link.download = sanitizeName(path.slice(path.lastIndexOf("/") + 1)).replace(/^\.*$/, "file");
      link.click();
    };
  }
  return row;
}

/** Returns the `size` bytes of `member`, as slices of `tar` and zeros. No data is copied. */
function sliceMemberContents({ dataOffset, extents }: Member, size: number, tar: Blob): Blob {
  const parts: Blob[] = [];
  let zeros: Blob | undefined;
  let offsetInFile = 0;
  let offsetInTar = dataOffset;
  const addZerosUpTo = (end: number): void => {
    for (; offsetInFile < end; offsetInFile = Math.min(offsetInFile + ZEROS_BYTES, end)) {
      zeros ??= new Blob([new Uint8Array(ZEROS_BYTES)]);
      parts.push(zeros.slice(0, end - offsetInFile));
    }
  };
  for (let i = 0; i < extents.length; i += 2) {
    const [offset = 0, length = 0] = extents.subarray(i, i + 2);
    addZerosUpTo(offset);
    parts.push(tar.slice(offsetInTar, offsetInTar + length));
    offsetInTar += length;
    offsetInFile += length;
  }
  addZerosUpTo(size);
  return new Blob(parts, { type: OUTPUT_TYPE });
}
