// The passphrase that the page generates for the user.

import { setUpCopyButton } from "./copy.ts";
import { findElement, findElementAs } from "./dom.ts";
import { runJob } from "./run.ts";
import type { Task } from "./task.ts";

/** The question that is asked before a passphrase that is in use is removed. */
const DISCARD_PROMPT =
  "You have encrypted something with the passphrase that was made for you. It cannot be opened " +
  "without that passphrase, and the page is about to forget it.\n\nHave you written it down?";

/**
 * The field that shows a generated passphrase. Once something is encrypted with the passphrase, the
 * user is asked before Clear, "Make another" or leaving the page removes it.
 */
export class GeneratedPassphrase {
  /** Whether something has been encrypted with the passphrase. */
  isInUse = false;
  private readonly textArea: HTMLTextAreaElement;

  /** Sets up the field in the form of `task`. */
  constructor(task: Task) {
    const { form, formRemovalSignal } = task;
    this.textArea = findElementAs(form, "#generated", HTMLTextAreaElement);
    setUpCopyButton(findElement(form, ".copy"), this.textArea);
    findElement(form, ".another").onclick = () => {
      if (!this.confirmDiscard()) return;
      this.isInUse = false;
      this.textArea.value = "";
      // The form fills the empty field again when it handles this event.
      this.textArea.dispatchEvent(new Event("input", { bubbles: true }));
    };
    form.addEventListener("reset", (event) => {
      if (!this.confirmDiscard()) event.preventDefault();
    });
    const confirmUnload = (event: BeforeUnloadEvent): void => {
      if (this.isInUse) event.preventDefault();
    };
    addEventListener("beforeunload", confirmUnload, { signal: formRemovalSignal });
  }

  /** Returns the passphrase in the field, and generates it first if there is none. */
  async get(): Promise<string> {
    if (this.textArea.value === "") {
      const passphrase = await runJob("generatePassphrase", null);
      // Another call may have filled the field while this call waited.
      if (this.textArea.value === "") this.textArea.value = passphrase;
    }
    return this.textArea.value;
  }

  /** Returns whether the passphrase may be removed. If it is in use, the user decides. */
  private confirmDiscard(): boolean {
    return !this.isInUse || confirm(DISCARD_PROMPT);
  }
}
