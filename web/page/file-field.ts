// Form fields that take files.

import { checkSizeUnchanged, readBytes } from "./blobs.ts";
import { cloneTemplate, findElement, findElementAs } from "./dom.ts";
import { type Field, UserError } from "./error.ts";
import type { KeyText } from "./jobs.ts";
import { formatSize, sanitizeName } from "./names.ts";

/** The size of the largest file that the page encrypts, in bytes. The page's text states it too. */
export const MAX_PLAINTEXT_BYTES = 1e9;
/**
 * The size of the largest file that the page decrypts, in bytes. It allows for the largest
 * plaintext, its tags, and the longest header.
 */
const MAX_SEALED_BYTES = 1.003e9;
/** How many bytes of a key file or a pool file are read. The library never looks further. */
const MAX_KEY_OR_POOL_BYTES = 16 << 20;

/**
 * A form field that takes files, which the user chooses or drops. If the field has a text area, the
 * user can also type or paste text.
 *
 * A field for keys takes any number of files, and they are all used together with the text. Any
 * other field takes one file, which is used instead of the text.
 */
export class FileField {
  /** The element that contains the field's label, its text area and its files. */
  readonly element: HTMLElement;
  /** The chosen files, in the order of choosing. */
  private files: File[] = [];
  private readonly isForKeys: boolean;
  private readonly textArea: HTMLTextAreaElement | null;
  /** The element that shows the chosen files and the "Choose a file" button. */
  private readonly picker = cloneTemplate("picker");

  /**
   * Adds a file picker to the field of `form` that is called `name`. Choosing or removing a file
   * fires an `input` event at the field, as typing does.
   */
  constructor(
    form: HTMLFormElement,
    private readonly name: Field,
  ) {
    this.element = findElement(form, `[data-field=${name}]`);
    this.isForKeys = name === "identity" || name === "recipients";
    this.textArea = this.element.querySelector("textarea");
    this.element.append(this.picker);
    const label = findElement(this.element, "label, .label").textContent;
    findElement(this.picker, ".choose").ariaLabel = `Choose a file: ${label}`;
    const input = findElementAs(this.picker, "input", HTMLInputElement);
    input.multiple = this.isForKeys;
    findElement(this.picker, ".choose").onclick = () => input.click();
    input.oninput = (event) => event.stopPropagation();
    input.onchange = () => {
      for (const file of input.files ?? []) this.addFile(file);
      // Otherwise there would be no `change` event if the user chose the same file again.
      input.value = "";
    };
  }

  /** Returns the first chosen file, or `undefined` if there is none. */
  get file(): File | undefined {
    return this.files[0];
  }

  /** Returns the typed text. It is empty if there is only white space. */
  get text(): string {
    return this.textArea?.value.trim() ? this.textArea.value : "";
  }

  /** Returns the chosen file, or else the typed text. Returns `undefined` if there is neither. */
  get blob(): Blob | undefined {
    return this.file ?? (this.textArea?.value ? new Blob([this.textArea.value]) : undefined);
  }

  /** Returns whether the field has neither a file nor text. */
  get isEmpty(): boolean {
    return !this.file && this.text === "";
  }

  /** Adds `file` to a field for keys, or makes it the one file of any other field. */
  addFile(file: File): void {
    this.setFiles(this.isForKeys ? [...this.files, file] : [file]);
    findElement(this.picker, ".chosen:last-of-type button").focus();
  }

  /**
   * Returns the pasted keys and those of each file. Throws a `UserError` if a file is unreadable.
   */
  async readKeys(): Promise<KeyText[]> {
    const pasted = { fileName: undefined, bytes: new TextEncoder().encode(this.text) };
    const fileKeys = this.files.map(async (file) => {
      return { fileName: sanitizeName(file.name), bytes: await this.readKeyOrPool(file) };
    });
    return [...(this.text ? [pasted] : []), ...(await Promise.all(fileKeys))];
  }

  /**
   * Returns as much of `file` as a key file or a pool needs. Throws a `UserError` if that fails.
   */
  async readKeyOrPool(file: File): Promise<Uint8Array> {
    if (file.size <= MAX_KEY_OR_POOL_BYTES) await checkSizeUnchanged(file, this.name);
    return readBytes(file, 0, MAX_KEY_OR_POOL_BYTES, this.name);
  }

  /**
   * Returns an error if the chosen file is too large for the page, and otherwise `undefined`.
   * `contents` says whether to apply the limit for a sealed file or for a plaintext.
   */
  getSizeError(contents: "sealed" | "plaintext"): UserError | undefined {
    const maxBytes = contents === "sealed" ? MAX_SEALED_BYTES : MAX_PLAINTEXT_BYTES;
    if (!this.file || this.file.size <= maxBytes) return undefined;
    const hint = "It takes files of up to 1 GB. The pi-otp program has no such limit.";
    return new UserError("This file is too large for this page", hint, "source");
  }

  /**
   * Stores and shows `files`, and fires an `input` event. Text that a file replaces stays visible,
   * with a notice that it is not used.
   */
  private setFiles(files: File[]): void {
    this.files = files;
    const isReplaced = !this.isForKeys && files.length > 0;
    findElement(this.picker, ".files").replaceChildren(
      ...files.map((file) => this.createFileRow(file)),
    );
    findElement(this.picker, ".choose").hidden = isReplaced;
    if (this.textArea && !this.isForKeys) {
      this.textArea.readOnly = isReplaced;
      this.textArea.hidden = isReplaced && this.text === "";
      findElement(this.element, ".unused").hidden = !isReplaced || this.text === "";
    }
    this.element.dispatchEvent(new Event("input", { bubbles: true }));
  }

  /** Returns the element that shows the name and size of `file`, with a button to remove it. */
  private createFileRow(file: File): HTMLElement {
    const row = cloneTemplate("chosen");
    findElement(row, "bdi").textContent = sanitizeName(file.name);
    findElement(row, "small").textContent = formatSize(file.size);
    const button = findElement(row, "button");
    button.ariaLabel = `Remove ${sanitizeName(file.name)}`;
    button.onclick = () => {
      this.setFiles(this.files.filter((other) => other !== file));
      findElement(this.picker, ".choose").focus();
    };
    return row;
  }
}
