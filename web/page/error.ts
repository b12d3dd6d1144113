// Errors as the page shows them, and the title and hint for each kind of error.

import type { JobError } from "./worker.ts";

/** The name of a form field, as in its `data-field` attribute. */
export type Field = NonNullable<JobError["field"]>;
type TitleAndHint = [title: string, hint: string];

/** An error for the user to read. Its `message` is the title, which is shown as a heading. */
export class UserError extends Error {
  constructor(
    title: string,
    /** What the user can do about the error. */
    readonly hint: string,
    /** The field that the user should correct, if a field caused the error. */
    readonly field?: Field,
    /** The technical error message, from the library or the browser, if there is one. */
    readonly details?: string,
  ) {
    super(title);
  }
}

/** The title and hint for a wrong key, by the field that caused it, unless it is a passphrase. */
const WRONG_KEY_TEXTS: Partial<Record<Field, TitleAndHint>> = {
  identity: [
    "This secret key does not open it",
    "It was encrypted for another key. Try another of yours, or give the sender your public key.",
  ],
  pool: [
    "Wrong passphrase or pool file",
    "Check the spelling, and that it is the very file that the sender used.",
  ],
};

/** The title and hint for a field whose contents cannot be used. */
const INVALID_FIELD_TEXTS: Record<Field, TitleAndHint> = {
  source: ["There is more than one message here", "Paste or choose one at a time."],
  passphrase: ["This passphrase cannot be used", "Type it by hand, on one line."],
  pool: ["This is not a pool file", "Choose the one that the sender used."],
  identity: [
    "This is not a secret key that pi-otp can use",
    "A secret key starts with AGE-SECRET-KEY, or is an Ed25519 SSH key whose name has no .pub.",
  ],
  recipients: [
    "These are not public keys that pi-otp can use",
    "Copy the key again, whole. A public key starts with age1 or ssh-ed25519.",
  ],
};

/** Converts `error`, from a job, to a `UserError` with a title and a hint. */
export function toUserError(error: JobError): UserError {
  const { kind, field, fileName } = error;
  const details = fileName === undefined ? error.details : `${fileName}: ${error.details}`;
  // No change to a field can correct a lack of memory or an error of the browser.
  const isDeviceError = kind === "memory" || kind === "system";
  return new UserError(...getTitleAndHint(error), isDeviceError ? undefined : field, details);
}

/** Returns the title and the hint for `error`. */
function getTitleAndHint({ kind, field = "source", fileName, line }: JobError): TitleAndHint {
  const subject = field === "identity" ? "Your locked key" : "This";
  const location = fileName === undefined ? `Line ${line}` : `Line ${line} of ${fileName}`;
  switch (kind) {
    case "wrong key":
      return (
        WRONG_KEY_TEXTS[field] ?? [
          "Wrong passphrase",
          "Check the spelling, capital letters, spaces and hyphens, and try again.",
        ]
      );
    case "invalid":
      if (line === undefined) return INVALID_FIELD_TEXTS[field];
      return [
        `${location} is not a public key that pi-otp can use`,
        INVALID_FIELD_TEXTS.recipients[1],
      ];
    case "public passphrase":
      return [
        "This passphrase is no secret",
        "Type another one. To encrypt for a public key, choose “Someone’s public key” above.",
      ];
    case "secret key as recipient":
      return [
        `${location} is a secret key, not a public one`,
        "Remove it, and never send it to anyone. A public key starts with age1 or ssh-ed25519.",
      ];
    case "public key as identity":
      return [
        "This is a public key, not a secret one",
        `A public key can only encrypt. ${INVALID_FIELD_TEXTS.identity[1]}`,
      ];
    case "unusable key":
      return [
        "pi-otp cannot use this kind of secret key",
        "It uses keys that start with AGE-SECRET-KEY, and Ed25519 keys from SSH or in PKCS#8.",
      ];
    case "too many recipients":
      return [
        "There are too many public keys",
        "Encrypt it several times, for fewer keys each time.",
      ];
    case "unreadable mail":
      return [
        "This saved mail or document cannot be read here",
        "Open it in the program that saved it, and copy the message or save the " +
          "attachment from there.",
      ];
    case "cost too high":
      return [
        `${subject} needs more memory than any browser can give`,
        "It was locked with a very high cost. Only the pi-otp program can open it.",
      ];
    case "read-ahead exceeded":
      return [
        "There is too much other text in this file",
        "Save only the message in a file, or use the pi-otp program.",
      ];
    case "damaged":
      if (field === "identity") {
        return [
          "Your secret key is damaged",
          "Part of the key was lost or changed. Copy all of it again, or use your backup of it.",
        ];
      }
      return [
        "It is damaged",
        "Part of it was lost or changed, so none of it is shown. Copy all of it again, or ask " +
          "for another copy. The pi-otp program can often save the intact parts.",
      ];
    case "foreign":
      return [
        "This is not a pi-otp message or file",
        "A message starts with the line BEGIN PI-OTP ENCRYPTED FILE, and a file’s name usually " +
          "ends in .piotp.",
      ];
    case "unsupported":
      return [`${subject} needs a later version of pi-otp`, "Get a newer copy of this page."];
    case "memory":
      return [
        "There is too little memory for this",
        "Close other tabs and apps and try again, or use a computer with more memory, or the " +
          "pi-otp program.",
      ];
    case "system":
      return ["The browser could not do this", "Use a recent browser that allows WebAssembly."];
  }
}
