// Dropping a file on the page.

import { UserError } from "./error.ts";
import type { FileField } from "./file-field.ts";
import type { FileKind } from "./jobs.ts";
import { sanitizeName } from "./names.ts";
import { runJob } from "./run.ts";
import type { Task } from "./task.ts";

/**
 * Returns the field for a dropped file that has these `fileKind`, or `undefined` if that is not
 * clear. `dropTarget` is the field on which the file was dropped, if it was dropped on one.
 */
type ChooseField = (fileKind: FileKind, dropTarget: FileField | undefined) => FileField | undefined;

/**
 * Lets the user drop a file anywhere on the page while the form of `task` is visible and not busy.
 * The file goes to the one of `fields` that `chooseField` returns.
 */
export function acceptDrops(task: Task, fields: FileField[], chooseField: ChooseField): void {
  const { form, formRemovalSignal: signal } = task;
  const isBusy = (): boolean => form.querySelector(":disabled") !== null;
  const canAcceptDrop = ({ dataTransfer }: DragEvent): boolean =>
    !form.hidden && !isBusy() && !!dataTransfer?.types.includes("Files");
  const findTargetField = ({ target }: DragEvent): FileField | undefined =>
    fields.find(({ element }) => element.contains(target as Node));

  /** Highlights the field `target`, and removes the highlight from all other fields. */
  function highlightField(target: FileField | undefined): void {
    for (const field of fields) field.element.classList.toggle("target", field === target);
  }

  /** Puts the dropped file into its field. Throws a `UserError` if that is not possible. */
  async function acceptFile({ files, items }: DataTransfer, dropTarget?: FileField): Promise<void> {
    const [file, ...others] = files;
    // On some systems, a directory looks like an empty file in `files`.
    const hasDirectory = [...items].some((item) => item.webkitGetAsEntry()?.isDirectory);
    if (!file || others.length > 0 || hasDirectory) {
      const hint = "For a directory or several files, make a zip file of them first.";
      throw new UserError("Drop one file at a time", hint, "source");
    }
    const fileKind = await runJob("detectFileKind", null, { source: file, signal });
    const name = sanitizeName(file.name);
    if (isBusy()) {
      throw new UserError(
        "The dropped file came too late",
        `The work had started without ${name}.`,
      );
    }
    const field = chooseField(fileKind, dropTarget);
    if (!field) {
      const hint = `Nothing was changed. Drop ${name} on the field that it is for.`;
      throw new UserError("It is not clear what this file is for", hint, "source");
    }
    field.addFile(file);
  }

  const onDrop = (event: DragEvent): void => {
    highlightField(undefined);
    if (!canAcceptDrop(event) || !event.dataTransfer) return;
    acceptFile(event.dataTransfer, findTargetField(event)).catch((error) => task.showError(error));
  };
  const onDragOver = (event: DragEvent) =>
    highlightField(canAcceptDrop(event) ? findTargetField(event) : undefined);
  document.addEventListener("dragover", onDragOver, { signal });
  document.addEventListener("dragleave", () => highlightField(undefined), { signal });
  document.addEventListener("drop", onDrop, { signal });
}
