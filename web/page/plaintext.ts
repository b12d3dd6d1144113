// Detecting the type of a plaintext, and so how the page shows and names it.

import { getPlaintextName } from "./names.ts";
import type { TaskResult } from "./result.ts";
import { type JobControl, runJob } from "./run.ts";
import { readPreview } from "./text.ts";

/** The size of a header in a tar, in bytes. */
const TAR_HEADER_BYTES = 512;

/**
 * Returns the result that shows `blob`, a plaintext that has been authenticated. `sealedName` is
 * the name of its sealed file, or `undefined` if that has no name.
 */
export async function describePlaintext(
  blob: Blob,
  sealedName: string | undefined,
  { signal }: JobControl,
): Promise<TaskResult> {
  const { start, isText, text, notShownReason } = await readPreview(blob);
  const warnings: string[] = [];
  const baseResult = { title: "Decrypted", blob, text, warnings };
  /** Handles the error of a job that only examines the plaintext, which can still be saved. */
  const warnOfError = (): undefined => {
    signal?.throwIfAborted();
    warnings.push("the browser could not find out what kind of file this is");
  };

  const mayBeTar = !isText && blob.size >= TAR_HEADER_BYTES;
  const archive = mayBeTar
    ? await runJob("listArchive", null, { source: blob, signal }).catch(warnOfError)
    : undefined;
  if (archive) {
    if (archive.incompleteReason) {
      warnings.push(`the list of its files is incomplete, because ${archive.incompleteReason}`);
    }
    const help = archive.members.length
      ? "It is an archive. Save all of it as a .tar, which opens like a zip file, " +
        "or single files from the list."
      : "It is an archive, with no files to list.";
    return { ...baseResult, archive, help: [help], fileName: getPlaintextName(sealedName, "tar") };
  }

  const format = await runJob("detectExtension", start, { signal }).catch(warnOfError);
  const reason = format && !isText ? `it looks like a file of the type .${format}` : notShownReason;
  const help = reason ? [`It is not shown here, because ${reason}. Save it to open it.`] : [];
  const fileName = getPlaintextName(sealedName, format ?? (isText ? "txt" : undefined));
  return { ...baseResult, help, fileName };
}
