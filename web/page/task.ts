// Runs the work of a submitted form, and shows its progress and its outcome.

import { cloneTemplate, findElement, findElementAs, setTextOrHide } from "./dom.ts";
import { toUserError, UserError } from "./error.ts";
import { createResultBox, type TaskResult } from "./result.ts";
import type { JobControl } from "./run.ts";

/** A result that is on the page. */
interface ShownResult {
  /** What the form's fields contained when the result was created. */
  values: unknown[];
  /** Aborting this controller removes the result. */
  removal: AbortController;
}

/**
 * Runs a form's work each time the form is submitted. It shows a progress bar and a Cancel button
 * during the work, and an error or a result afterwards.
 */
export class Task {
  /** The area after the form's fields for the status line, the progress bar and the result. */
  private readonly outcomeArea = cloneTemplate("outcome");
  /** The box with the error that is on the page, if there is one. */
  private errorBox: HTMLElement | undefined;
  private result: ShownResult | undefined;
  /** Aborting this controller cancels the work that is running, if there is any. */
  private cancellation = new AbortController();

  /**
   * Makes `form` call `work` when it is submitted. `progressLabel`, such as "Encrypting", is the
   * status that is shown once the work reports progress. `formRemovalSignal` is aborted when the
   * form leaves the page.
   */
  constructor(
    readonly form: HTMLFormElement,
    readonly formRemovalSignal: AbortSignal,
    private readonly progressLabel: string,
    private readonly work: (control: JobControl) => Promise<TaskResult>,
  ) {
    form.append(this.outcomeArea);
    form.onsubmit = (event) => {
      event.preventDefault();
      void this.run();
    };
    // An input event need not change anything. A phone's keyboard may fire one when it opens.
    form.addEventListener("input", () => {
      this.clearError();
      if (this.haveFieldsChanged()) this.clearResult();
    });
    formRemovalSignal.addEventListener("abort", () => {
      this.cancellation.abort();
      this.clearResult();
    });
  }

  /**
   * Shows `error` under the field that caused it, or else at the end of the form. A result stays.
   * Returns the input or button with which the user can correct the error, or `undefined` if no
   * visible field caused it.
   */
  showError(error: unknown): HTMLElement | undefined {
    this.clearError();
    const { message, hint, field, details } =
      error instanceof UserError ? error : toUserError({ kind: "system", details: String(error) });
    const box = cloneTemplate("error");
    setTextOrHide(findElement(box, "h2"), message);
    setTextOrHide(findElement(box, ".hint"), hint);
    setTextOrHide(findElement(box, ".details"), details && `Details: ${details}`);
    const fieldElement = this.form.querySelector(`[data-field="${field}"]:not([hidden])`);
    (fieldElement ?? this.outcomeArea).append(box);
    this.errorBox = box;
    box.scrollIntoView({ block: "nearest" });

    const controls =
      fieldElement?.querySelectorAll<HTMLInputElement>("textarea, input, button") ?? [];
    const usableControls = [...controls].filter(
      (control) => !control.closest("[hidden], [readonly]"),
    );
    const isEmpty = ({ tagName, value }: HTMLInputElement) => tagName === "INPUT" && value === "";
    const control = usableControls.find(isEmpty) ?? usableControls[0];
    if (control?.matches("textarea, input")) control.ariaInvalid = "true";
    return control;
  }

  /** Shows `status` in the form's status line, which a screen reader also reads aloud. */
  private setStatus(status: string): void {
    findElement(this.outcomeArea, ":scope > .status").textContent = status;
  }

  /** Removes the error and the status from the page. */
  private clearError(): void {
    this.errorBox?.remove();
    this.errorBox = undefined;
    this.form.querySelector("[aria-invalid]")?.removeAttribute("aria-invalid");
    this.setStatus("");
  }

  private clearResult(): void {
    this.result?.removal.abort();
    this.result = undefined;
  }

  /** Returns the text or the state of each field. A chosen file is represented by its row. */
  private getFieldValues(): unknown[] {
    const fields = findElement(this.form, ".fields").querySelectorAll<HTMLInputElement>(
      "textarea, input:not(.show, [type=file]), .chosen",
    );
    return [...fields].flatMap((field) => [field, field.value, field.checked]);
  }

  /** Returns whether a field has changed since the result was created. */
  private haveFieldsChanged(): boolean {
    const [before, now] = [this.result?.values ?? [], this.getFieldValues()];
    return before.length !== now.length || before.some((value, i) => value !== now[i]);
  }

  /** Runs the form's work while its fields are disabled, and then shows the result or error. */
  private async run(): Promise<void> {
    const fields = findElementAs(this.form, ".fields", HTMLFieldSetElement);
    const progressArea = findElement(this.outcomeArea, ".progress-area");
    const bar = findElementAs(progressArea, "progress", HTMLProgressElement);
    this.cancellation = new AbortController();
    const { signal } = this.cancellation;
    const reportProgress = (fraction: number): void => {
      if (!bar.hasAttribute("value")) this.setStatus(`${this.progressLabel}…`);
      bar.value = fraction;
    };
    const setBusy = (isBusy: boolean): void => {
      fields.disabled = isBusy;
      progressArea.hidden = !isBusy;
    };
    this.clearError();
    this.clearResult();
    this.setStatus("Working out the key. This takes a few seconds.");
    bar.removeAttribute("value");
    setBusy(true);
    findElement(progressArea, "button").onclick = () => this.cancellation.abort();
    // The Cancel button must not get the focus, because a second Enter would then press it.
    progressArea.focus();
    try {
      const result = await this.work({ signal, reportProgress }).finally(() => setBusy(false));
      signal.throwIfAborted();
      this.showResult(result);
    } catch (error) {
      if (signal.aborted) this.setStatus("Cancelled.");
      const control = signal.aborted ? undefined : this.showError(error);
      (control ?? findElement(fields, "[type=submit]")).focus();
    }
  }

  /** Shows `result` after the fields, and moves the focus to it. */
  private showResult(result: TaskResult): void {
    this.setStatus("");
    const removal = new AbortController();
    const box = createResultBox(result, removal.signal);
    removal.signal.addEventListener("abort", () => box.remove());
    this.result = { values: this.getFieldValues(), removal };
    this.outcomeArea.prepend(box);
    findElement(box, "h2").focus();
    box.scrollIntoView({ block: "nearest" });
  }
}
