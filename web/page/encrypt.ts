// The Encrypt form. A typed message becomes armor. A file becomes a binary sealed file, or armor if
// the user asks for text.

import { checkSizeUnchanged, joinOutput } from "./blobs.ts";
import { findElement, findElementAs } from "./dom.ts";
import { acceptDrops } from "./drop.ts";
import { UserError } from "./error.ts";
import { FileField } from "./file-field.ts";
import { GeneratedPassphrase } from "./generated-passphrase.ts";
import type { FileKind, KeyText } from "./jobs.ts";
import { formatCount } from "./names.ts";
import { setUpPassphraseInputs } from "./passphrases.ts";
import type { TaskResult } from "./result.ts";
import { type JobControl, runJob } from "./run.ts";
import { Task } from "./task.ts";
import { readPreview } from "./text.ts";

/** The largest file, in bytes, for which armor is offered. Longer armor could not be shown. */
const MAX_BYTES_FOR_ARMOR = 700_000;
/** The warning for a generated passphrase that is used a second time. */
const REUSE_WARNING =
  "this passphrase also opens what you encrypted before; “Make another” gives a new one";

/** Adds the event handlers that make the Encrypt form work, until `removalSignal` is aborted. */
export function setUpEncrypt(form: HTMLFormElement, removalSignal: AbortSignal): void {
  const task = new Task(form, removalSignal, "Encrypting", encrypt);
  const showError = (error: unknown) => task.showError(error);
  const source = new FileField(form, "source");
  const recipients = new FileField(form, "recipients");
  const inputs = setUpPassphraseInputs(findElement(form, "[data-lock=own]"), showError);
  const generated = new GeneratedPassphrase(task);
  const armorOption = findElement(form, ".as-text");

  acceptDrops(task, [source, recipients], selectDropField);
  form.addEventListener("input", updateFields);

  /**
   * Returns the choice under "Lock it with": "own" for a typed passphrase, "generated" for a
   * generated passphrase, or "keys" for public keys.
   */
  function getSelectedKeyMode(): string {
    return findElementAs(form, "[name=lock]:checked", HTMLInputElement).value;
  }

  /**
   * Returns the field for a dropped file that has these `fileKind`, or `undefined` if a key might
   * replace the file to encrypt. For a public key, it also changes the key mode to public keys.
   */
  function selectDropField(fileKind: FileKind, dropTarget?: FileField): FileField | undefined {
    if (dropTarget) return dropTarget;
    if (fileKind === "public key") {
      findElementAs(form, "[name=lock][value=keys]", HTMLInputElement).click();
      return recipients;
    }
    if (fileKind !== "secret key") return source;
    // A user who mistakes a secret key for a public one must not send it to the recipients.
    if (getSelectedKeyMode() === "keys") return recipients;
    return source.isEmpty ? source : undefined;
  }

  /**
   * Shows the fields that belong to the user's current choices. Also reports a file that is too
   * large, and generates a passphrase if the user has asked for one.
   */
  function updateFields(): void {
    for (const element of form.querySelectorAll<HTMLElement>("[data-lock]")) {
      element.hidden = element.dataset.lock !== getSelectedKeyMode();
    }
    armorOption.hidden = !source.file || source.file.size > MAX_BYTES_FOR_ARMOR;
    const sizeError = source.getSizeError("plaintext");
    if (sizeError) showError(sizeError);
    if (getSelectedKeyMode() === "generated") generated.get().catch(showError);
  }

  /**
   * Returns what to encrypt with: a passphrase, or public keys. Throws a `UserError` if a field is
   * empty, or if the two typed passphrases differ.
   */
  async function getSelectedKey(): Promise<string | KeyText[]> {
    if (getSelectedKeyMode() === "generated") return generated.get();
    if (getSelectedKeyMode() === "keys") {
      if (!recipients.isEmpty) return recipients.readKeys();
      throw new UserError("There is no public key", "Paste one or choose its file.", "recipients");
    }
    const [first, second] = inputs.map((input) => input.value.normalize());
    if (!first) {
      throw new UserError("There is no passphrase", "Type one, or have one made.", "passphrase");
    }
    if (!second) {
      const hint =
        "Type the passphrase a second time, so that a typing mistake cannot lock you out.";
      throw new UserError("“The same again” is empty", hint, "passphrase");
    }
    if (first === second) return first;
    throw new UserError(
      "The two passphrases differ",
      "Type the same in both fields.",
      "passphrase",
    );
  }

  /** Encrypts the form's file or message. Throws a `UserError` if a field is empty or unusable. */
  async function encrypt(control: JobControl): Promise<TaskResult> {
    const { file, blob: plaintext } = source;
    const sizeError = source.getSizeError("plaintext");
    if (sizeError) throw sizeError;
    if (!plaintext) {
      throw new UserError(
        "There is nothing to encrypt",
        "Type a message or choose a file.",
        "source",
      );
    }
    const isArmor =
      !file ||
      (!armorOption.hidden && findElementAs(armorOption, "input", HTMLInputElement).checked);
    const key = await getSelectedKey();
    const output: Blob[] = [];
    const { warnings, recipientCount } = await runJob(
      "encrypt",
      { useArmor: isArmor, key },
      { ...control, source: plaintext, output },
    );
    if (file) await checkSizeUnchanged(file, "source", control.signal);
    const blob = await joinOutput(output);
    const { text } = await readPreview(blob);

    if (file && source.text)
      warnings.unshift("only the file was encrypted, not the message that you typed");
    const generatedPassphrase =
      getSelectedKeyMode() === "generated" ? await generated.get() : undefined;
    if (generatedPassphrase !== undefined) {
      if (generated.isInUse) warnings.push(REUSE_WARNING);
      generated.isInUse = true;
    }
    const help = [
      text === undefined
        ? "Save the file, and send that."
        : "Copy all of the encrypted text into a mail or a chat.",
      "It opens with this page or the pi-otp program.",
      recipientCount > 0 ? "" : "Pass on the passphrase in another way, such as by phone.",
    ];
    const title =
      recipientCount > 0 ? `Encrypted for ${formatCount(recipientCount, "key")}` : "Encrypted";
    const fileName = `${file?.name ?? "message.txt"}.piotp`;
    return { title, help, warnings, blob, fileName, text, isArmor, generatedPassphrase };
  }
}
