// File names and file sizes, as the page shows them.

/** The most characters of a name that the page shows or suggests for saving. */
const MAX_NAME_CHARS = 240;
/** Matches the end of a name that looks like an extension, as ".7z" does and ".2024" does not. */
const EXTENSION = /\.(\d?[a-z][a-z\d]{0,9})$/i;
/** Matches the number that a browser adds to the name of a repeated download, such as " (1)". */
const COPY_NUMBER = / ?\(\d+\)$/;

/**
 * The other extensions that are compatible with a format, by its usual extension. For a format that
 * is not listed, any extension is compatible. That is because many kinds of file are, for example,
 * a zip file inside.
 */
const OTHER_EXTENSIONS: Record<string, string[]> = {
  docx: ["docm", "dotm", "dotx"],
  gif: [],
  heif: ["avif", "heic", "hif"],
  jpg: ["jfif", "jpe", "jpeg", "mpo"],
  mov: ["m4v", "mp4", "qt"],
  mp3: ["aac", "flac"],
  mp4: ["3g2", "3gp", "f4v", "m4a", "m4b", "m4r", "m4v", "mov"],
  pdf: ["ai"],
  png: ["apng"],
  pptx: ["potm", "potx", "ppsm", "ppsx", "pptm"],
  tar: ["cbt", "gem", "ova"],
  webp: [],
  xlsx: ["xlam", "xlsb", "xlsm", "xltm", "xltx"],
};

/**
 * Returns a path with "_" instead of each control character and bidirectional control, which could
 * make it look like another path. A very long path is shortened in the middle.
 */
export function sanitizePath(path: string): string {
  const halfLength = MAX_NAME_CHARS / 2;
  const shortened =
    path.length > MAX_NAME_CHARS
      ? `${path.slice(0, halfLength)}…${path.slice(1 - halfLength)}`
      : path;
  return shortened.replace(/[\p{Cc}\p{Cs}\p{Bidi_Control}]/gu, "_");
}

/**
 * Returns `name` as `sanitizePath` does, but also replaces slashes, so that the name cannot be a
 * path.
 */
export function sanitizeName(name: string): string {
  return sanitizePath(name).replace(/[/\\]/g, "_");
}

/**
 * Returns the file name under which to save a plaintext. Usually that is `sealedName` without
 * ".piotp". `sealedName` is `undefined` if the sealed file has no name, as when it was pasted.
 *
 * `extension` is the usual one for the plaintext's format, if that is known. It is added unless the
 * name has a compatible one.
 */
export function getPlaintextName(
  sealedName: string | undefined,
  extension: string | undefined,
): string {
  const stem = sealedName?.match(/^(.+)\.piotp\b/is)?.[1];
  if (stem !== undefined) return applyExtension(stem, extension);
  if (sealedName === undefined || extension === "txt") return applyExtension("message", extension);
  // An extension such as ".eml" describes the sealed file, and not the plaintext.
  return applyExtension(`decrypted-${sealedName.replace(EXTENSION, "")}`, extension);
}

/** Returns `name` with a compatible extension. "photo.jpg (1)" becomes "photo (1).jpg". */
function applyExtension(name: string, extension: string | undefined): string {
  const copyNumber = name.match(COPY_NUMBER)?.[0] ?? "";
  const original = name.replace(COPY_NUMBER, "");
  const currentExtension = original.match(EXTENSION)?.[1];
  if (
    currentExtension !== undefined &&
    (extension === undefined || isCompatibleExtension(currentExtension, extension))
  ) {
    return `${original.replace(EXTENSION, "")}${copyNumber}.${currentExtension}`;
  }
  return extension === undefined ? name : `${name}.${extension}`;
}

/**
 * Returns whether the extension `currentExtension` is compatible with the format whose usual
 * extension is `defaultExtension`.
 */
function isCompatibleExtension(currentExtension: string, defaultExtension: string): boolean {
  const alternativeExtensions = OTHER_EXTENSIONS[defaultExtension];
  return (
    alternativeExtensions === undefined ||
    [defaultExtension, ...alternativeExtensions].includes(currentExtension.toLowerCase())
  );
}

/** Returns a size in bytes as text with at most three significant digits, such as "1.25 MB". */
export function formatSize(size: number): string {
  if (size < 1000) return size === 1 ? "1 byte" : `${size} bytes`;
  const prefixes = "kMGTPE";
  const rounded = Number(size.toPrecision(3));
  const powerOf1000 = Math.min(Math.floor(Math.log10(rounded) / 3), prefixes.length);
  return `${rounded / 1000 ** powerOf1000} ${prefixes[powerOf1000 - 1]}B`;
}

/** Returns a number with a noun whose plural ends in "s", such as "1 file" or "10,000 files". */
export function formatCount(count: number, noun: string): string {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}
