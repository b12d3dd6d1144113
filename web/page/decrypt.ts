// The Decrypt form. It reads the header of the sealed file, and shows only the fields for the keys
// that this file needs.

import { joinOutput } from "./blobs.ts";
import { findElement, setTextOrHide } from "./dom.ts";
import { acceptDrops } from "./drop.ts";
import { type Field, UserError } from "./error.ts";
import { FileField } from "./file-field.ts";
import type { FileKind, KeyText, RequiredKeys } from "./jobs.ts";
import { setUpPassphraseInputs } from "./passphrases.ts";
import { describePlaintext } from "./plaintext.ts";
import type { TaskResult } from "./result.ts";
import { type JobControl, runJob } from "./run.ts";
import { Task } from "./task.ts";

/** The sealed file and the secret keys in the form, and what else is needed to decrypt. */
interface InspectionResult {
  sealed: Blob;
  identities: KeyText[];
  requiredKeys: RequiredKeys;
}

/** What the form asks for while it has no readable header. */
const ONE_PASSPHRASE: RequiredKeys = {
  identity: false,
  requirements: [{ passphrases: 1, pool: false }],
};
/** What the form asks for if the file needs an identity, and the given identity is unusable. */
const ONLY_IDENTITY: RequiredKeys = { identity: true, requirements: [] };

/**
 * Returns how many passphrase fields the form shows, which is enough for any of the requirements.
 */
function getPassphraseCount({ requirements }: RequiredKeys): number {
  return Math.max(0, ...requirements.map(({ passphrases }) => passphrases));
}

/** Returns whether the form shows the field for a pool file. */
function mayNeedPool({ requirements }: RequiredKeys): boolean {
  return requirements.some(({ pool }) => pool);
}

/** Adds the event handlers that make the Decrypt form work, until `removalSignal` is aborted. */
export function setUpDecrypt(form: HTMLFormElement, removalSignal: AbortSignal): void {
  const getField = (name: Field): HTMLElement => findElement(form, `[data-field=${name}]`);
  const task = new Task(form, removalSignal, "Decrypting", decrypt);
  const source = new FileField(form, "source");
  const identity = new FileField(form, "identity");
  const pool = new FileField(form, "pool");
  const inputs = setUpPassphraseInputs(getField("passphrase"), (error) => task.showError(error));
  /** Cancels the reading of the header that the latest change of a field has started. */
  let inspection = new AbortController();
  /** The keys for which the form is showing fields. */
  let shownRequiredKeys = ONE_PASSPHRASE;

  acceptDrops(task, [source, identity, pool], selectDropField);
  for (const changed of [source, identity]) {
    changed.element.addEventListener("input", () => {
      cancelInspection();
      const { signal } = inspection;
      inspectSource({ signal }).catch((error) => {
        // Text may be only half typed, so an error in text is shown only when the user submits.
        if (changed.file && !source.isEmpty && !signal.aborted) task.showError(error);
      });
    });
  }
  removalSignal.addEventListener("abort", cancelInspection);

  /**
   * Returns the field for a dropped file that has these `fileKind`, or `undefined` if the file
   * might replace something of another kind.
   */
  function selectDropField(fileKind: FileKind, dropTarget?: FileField): FileField | undefined {
    if (fileKind === "secret key" || fileKind === "public key") return identity;
    if (dropTarget) return dropTarget;
    if (fileKind === "sealed") return source;
    if (fileKind === "sealed or locked key") {
      if (!shownRequiredKeys.identity) return source;
      return identity.isEmpty ? identity : undefined;
    }
    if (mayNeedPool(shownRequiredKeys)) return pool;
    return source.isEmpty ? source : undefined;
  }

  /**
   * Cancels any background reading of the header, and creates a controller for the next reading.
   */
  function cancelInspection(): void {
    inspection.abort();
    inspection = new AbortController();
  }

  /**
   * Reads the header of the sealed file, and shows the fields for the keys that the file needs.
   * Throws a `UserError` if there is no usable input.
   */
  async function inspectSource(control: JobControl): Promise<InspectionResult> {
    const sealed = source.blob;
    const sizeError = source.getSizeError("sealed");
    if (sizeError) throw sizeError;
    if (!sealed) {
      showKeyFields(ONE_PASSPHRASE);
      throw new UserError(
        "There is nothing to decrypt",
        "Paste a message or choose a file.",
        "source",
      );
    }
    try {
      const options = { signal: control.signal, source: sealed };
      let requiredKeys = await runJob("inspectHeader", [], options);
      // The secret keys are read only if they are needed, so that they cannot block another file.
      const identities = requiredKeys.identity ? await identity.readKeys() : [];
      if (identities.length > 0) requiredKeys = await runJob("inspectHeader", identities, options);
      control.signal?.throwIfAborted();
      showKeyFields(requiredKeys);
      return { sealed, identities, requiredKeys };
    } catch (error) {
      const isIdentityError = error instanceof UserError && error.field === "identity";
      if (!control.signal?.aborted) showKeyFields(isIdentityError ? ONLY_IDENTITY : ONE_PASSPHRASE);
      throw error;
    }
  }

  /** Shows the fields for the needed keys, hides the others, and tells a screen reader about it. */
  function showKeyFields(requiredKeys: RequiredKeys): void {
    shownRequiredKeys = requiredKeys;
    // A key file that was dropped too early stays visible.
    identity.element.hidden = !requiredKeys.identity && !identity.file;
    pool.element.hidden = !mayNeedPool(requiredKeys);
    const count = getPassphraseCount(requiredKeys);
    getField("passphrase").hidden = count === 0;
    const needsSeveral = count > 1;
    const help =
      requiredKeys.requirements.length > 1
        ? ["Several of your secret keys are locked. Type what unlocks the one for this file."]
        : [
            requiredKeys.identity ? "Your secret key is locked." : "",
            needsSeveral ? `It needs ${count} passphrases, in the right order.` : "",
          ];
    setTextOrHide(findElement(getField("passphrase"), ".help"), help.join(" ").trim());
    const sentences = [
      ...(count === 0 ? ["It needs your secret key."] : help),
      mayNeedPool(requiredKeys) ? "It needs a pool file." : "",
    ];
    const announcement = sentences.join(" ").trim();
    const liveRegion = findElement(form, ".live-region");
    if (liveRegion.textContent !== announcement) liveRegion.textContent = announcement;
    findElement(getField("passphrase"), "span").textContent = needsSeveral
      ? "Passphrase 1"
      : "Passphrase";
    getField("passphrase")
      .querySelectorAll<HTMLElement>("label:not(.choice)")
      .forEach((label, i) => {
        label.hidden = i >= count;
      });
  }

  /** Decrypts the form's file or message. Throws a `UserError` if a key is missing or wrong. */
  async function decrypt(control: JobControl): Promise<TaskResult> {
    cancelInspection();
    const { sealed, identities, requiredKeys } = await inspectSource(control);
    const typedPassphrases = inputs
      .slice(0, getPassphraseCount(requiredKeys))
      .map((input) => input.value);
    const passphrases = typedPassphrases.includes("")
      ? typedPassphrases.slice(0, typedPassphrases.indexOf(""))
      : typedPassphrases;
    const usableRequirements = requiredKeys.requirements.filter(
      (requirement) => requirement.passphrases <= passphrases.length,
    );
    if (requiredKeys.identity && identity.isEmpty) {
      throw new UserError("This needs your secret key", "Paste it or choose its file.", "identity");
    }
    if (requiredKeys.requirements.length > 0 && usableRequirements.length === 0) {
      const hint = requiredKeys.identity
        ? "Type the one that locks your key."
        : "Ask the sender for it.";
      throw new UserError("A passphrase is missing", hint, "passphrase");
    }
    if (
      usableRequirements.length > 0 &&
      usableRequirements.every((requirement) => requirement.pool) &&
      !pool.file
    ) {
      throw new UserError("This needs its pool file", "Ask the sender for it.", "pool");
    }
    const poolStart =
      mayNeedPool(requiredKeys) && pool.file ? await pool.readKeyOrPool(pool.file) : undefined;
    const output: Blob[] = [];
    const { attachmentName, warnings } = await runJob(
      "decrypt",
      { identities, passphrases, pool: poolStart },
      { ...control, source: sealed, output },
    );
    const sealedName = attachmentName ?? source.file?.name;
    const result = await describePlaintext(await joinOutput(output), sealedName, control);
    if (requiredKeys.identity)
      result.help.push("Anyone who has your public key could have written this.");
    result.warnings.unshift(...warnings);
    return result;
  }
}
