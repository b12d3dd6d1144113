// The box that shows the output of encryption or decryption.

import { createArchiveList } from "./archive.ts";
import { setUpCopyButton } from "./copy.ts";
import {
  cloneTemplate,
  createDownloadUrl,
  createElement,
  findElement,
  findElementAs,
  setTextOrHide,
} from "./dom.ts";
import type { Archive } from "./jobs.ts";
import { formatSize, sanitizeName } from "./names.ts";

/** The output of encryption or decryption, with the words that the page shows beside it. */
export interface TaskResult {
  /** The heading of the result, such as "Decrypted". */
  title: string;
  /** Sentences for the user that are shown under the heading. Empty ones are omitted. */
  help: string[];
  warnings: string[];
  blob: Blob;
  /** The file name that is suggested for saving the output. */
  fileName: string;
  /** The whole output as a string, or `undefined` if it is not text or is too long to show. */
  text: string | undefined;
  /** Whether the output is armor, which is shown in a monospace font. */
  isArmor?: boolean;
  /** The passphrase that opens the output, if the page has generated it. */
  generatedPassphrase?: string;
  /** The files in the output, if it is a tar. */
  archive?: Archive;
}

/**
 * Returns a box that shows `result` with its warnings and a link to save it. The box can save
 * nothing more once `removalSignal` is aborted, which lets the browser free the output.
 */
export function createResultBox(result: TaskResult, removalSignal: AbortSignal): HTMLElement {
  const { title, blob, text, warnings, generatedPassphrase, archive } = result;
  const box = cloneTemplate("result");
  setTextOrHide(findElement(box, "h2"), title);
  setTextOrHide(findElement(box, ".help"), result.help.filter((sentence) => sentence).join(" "));
  const warningList = findElement(box, "ul");
  warningList.append(...warnings.map((warning) => createElement("li", `Note: ${warning}.`)));
  warningList.hidden = warnings.length === 0;

  const link = findElementAs(box, "a", HTMLAnchorElement);
  link.href = createDownloadUrl(blob, removalSignal);
  link.download = sanitizeName(result.fileName);
  setTextOrHide(findElement(link, "bdi"), link.download);
  setTextOrHide(findElement(link, "small"), formatSize(blob.size));

  const textArea = findElementAs(box, "textarea", HTMLTextAreaElement);
  const copyButton = findElement(box, "button");
  if (text === undefined) {
    textArea.remove();
    copyButton.remove();
    link.classList.add("primary");
  } else {
    textArea.value = text;
    textArea.ariaLabel = result.isArmor ? "Encrypted text" : "Decrypted text";
    textArea.classList.toggle("code", !!result.isArmor);
    setUpCopyButton(copyButton, textArea, text);
  }
  if (generatedPassphrase !== undefined)
    warningList.after(createPassphraseBox(generatedPassphrase));
  if (archive?.members.length) box.append(createArchiveList(archive.members, blob, removalSignal));
  return box;
}

/** Returns a box that shows the generated `passphrase` of a result, with a button to copy it. */
function createPassphraseBox(passphrase: string): HTMLElement {
  const box = cloneTemplate("used-passphrase");
  const textArea = findElementAs(box, "textarea", HTMLTextAreaElement);
  textArea.value = passphrase;
  setUpCopyButton(findElement(box, "button"), textArea);
  return box;
}
