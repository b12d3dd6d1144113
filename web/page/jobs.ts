// The jobs that a worker can do. A job is one function that calls the WebAssembly module, whose
// source is in ../src. A large input or output is streamed through the module.

import * as library from "../../target/web/module/pi_otp_web.js";
import type { Source } from "./source.ts";

/** A callback that receives the fraction of the input that a job has read, from 0 to 1. */
export type ReportProgress = (fraction: number) => void;

/** The streams that connect a job to the page. */
export interface JobStreams {
  /** The file or text that the job works on. Its start has been read ahead. */
  source: Source;
  /** The object that takes the job's output. */
  sink: { write(bytes: Uint8Array<ArrayBuffer>): void };
  reportProgress: ReportProgress;
}

/** The public or secret keys that the user has given in one source. */
export interface KeyText {
  /** The name of the key file, or `undefined` if the keys were pasted. */
  fileName: string | undefined;
  bytes: Uint8Array;
}

/** What the user must provide to decrypt a sealed file. */
export interface RequiredKeys {
  /** Whether an identity (a secret key) is needed. */
  identity: boolean;
  /**
   * The passphrases and the pool file that are needed, for the file itself or for each locked
   * identity. One identity may be enough. Rust's `UnlockRequirements` describes the fields.
   */
  requirements: Pick<library.UnlockRequirements, "passphrases" | "pool">[];
}

/** What a dropped file contains. Rust's `FileKind` describes the values. */
export type FileKind = library.FileKind;

/** A member of a tar that is not a directory. Rust's `ListedMember` describes the fields. */
export type Member = Pick<
  library.ListedMember,
  "path" | "size" | "linkTarget" | "dataOffset" | "extents"
>;

/** The list of the files in a tar. */
export interface Archive {
  /** The members, sorted by their paths, with "9.jpg" before "10.jpg". */
  members: Member[];
  /** Why the list is incomplete, as the end of a sentence, or `undefined` if it is complete. */
  incompleteReason: string | undefined;
}

/** The input of the job that decrypts. */
interface DecryptInput {
  identities: KeyText[];
  passphrases: string[];
  /** The start of the pool file, or `undefined` to use the digits of pi. */
  pool: Uint8Array | undefined;
}

/** The input of the job that encrypts. */
interface EncryptInput {
  /** Whether the output is armor (text) instead of a binary file. */
  useArmor: boolean;
  /** What to encrypt with: a passphrase, or public keys. */
  key: string | KeyText[];
}

/** The functions that a worker can run, by name. The page calls them through `runJob`. */
export const jobs = {
  /** Reads the header of the sealed source, and returns which keys are needed to decrypt it. */
  inspectHeader(identities: KeyText[], { source }: JobStreams): RequiredKeys {
    const sealed = openSealedFile(source, identities);
    const requirements = sealed
      .getRequirements()
      .map(({ passphrases, pool }) => ({ passphrases, pool }));
    return { identity: sealed.needsIdentity, requirements };
  },

  /**
   * Decrypts the source to the sink. Returns warnings for the user, and `attachmentName`, which is
   * the sealed file's name if it was attached to a mail.
   */
  async decrypt(input: DecryptInput, streams: JobStreams) {
    const sealed = openSealedFile(streams.source, input.identities);
    const { attachmentName } = sealed;
    const decryption = sealed.unlock(input.passphrases, input.pool, streams.sink);
    await runSteps(decryption, streams);
    return { attachmentName, warnings: decryption.warnings };
  },

  /**
   * Encrypts the source to the sink. Returns warnings for the user, and the number of recipients,
   * which is 0 for a passphrase.
   */
  async encrypt(input: EncryptInput, streams: JobStreams) {
    const key =
      typeof input.key === "string"
        ? library.NewKey.fromPassphrase(input.key)
        : library.NewKey.forRecipients(input.key.map(toKeyFile));
    const { warnings, recipientCount } = key;
    const encryption = new library.Encryption(streams.source, streams.sink, input.useArmor, key);
    if (encryption.isSealedAlready) {
      warnings.push("it was encrypted already, and so will need decrypting twice");
    }
    await runSteps(encryption, streams);
    encryption.finish();
    return { warnings, recipientCount };
  },

  /** Returns the list of the files in the source, or `undefined` if the source is not a tar. */
  async listArchive(_: null, streams: JobStreams): Promise<Archive | undefined> {
    const listing = new library.ArchiveListing(streams.source);
    await runSteps(listing, streams);
    const { isTar, incompleteReason } = listing;
    const members = listing.finish().map(({ path, size, linkTarget, dataOffset, extents }) => {
      return { path, size, linkTarget, dataOffset, extents };
    });
    const { compare } = new Intl.Collator("en", { numeric: true });
    members.sort((a, b) => compare(a.path, b.path));
    return isTar ? { members, incompleteReason } : undefined;
  },

  /** Returns the extension for a file that begins with `start`, if it is a known kind of data. */
  detectExtension(start: Uint8Array): string | undefined {
    return library.detectExtension(start);
  },

  /** Returns whether the source is a key, a sealed file or something else. */
  detectFileKind(_: null, { source }: JobStreams): FileKind {
    return library.detectFileKind(source);
  },

  /** Returns a new passphrase of random words. This job needs no input. */
  generatePassphrase(_: null): string {
    return library.generatePassphrase();
  },

  /** Returns the values that the paper's Fig. 1 shows for `phrase`. */
  computeFigure(phrase: string) {
    const { hash, addresses, windows, block } = new library.Figure(phrase);
    return { hash, addresses, windows, block };
  },
};

function toKeyFile({ fileName, bytes }: KeyText): library.KeyFile {
  return new library.KeyFile(fileName, bytes);
}

/** Reads the header of the sealed file in `source`, and also `identities` if the file needs one. */
function openSealedFile(source: Source, identities: KeyText[]): library.SealedFile {
  const sealed = new library.SealedFile(source);
  if (sealed.needsIdentity) sealed.setIdentities(identities.map(toKeyFile));
  return sealed;
}

/** Calls `work.runStep` until it returns false. Before each step, reads ahead in the source. */
async function runSteps(work: { runStep(): boolean }, streams: JobStreams): Promise<void> {
  const { source, reportProgress } = streams;
  let reportedPercent = -1;
  do {
    // An archive has a step for each member, which would be too many messages to the page.
    const percent = Math.floor((100 * source.position) / (source.size || 1));
    if (percent > reportedPercent) reportProgress(percent / 100);
    reportedPercent = percent;
    await source.readAhead();
  } while (work.runStep());
}
