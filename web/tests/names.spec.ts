// Tests of the name under which a plaintext is saved, and of whether it is shown as text.

import { expect } from "@playwright/test";
import {
  createPatternBytes,
  type Form,
  LOW_COST_KEY_ARGS,
  PASSPHRASE,
  runProgram,
  sealPlaintext,
  test,
  writeTestFile,
} from "./support.ts";

/** Returns a binary file that starts with `signature`, in which each character is one byte. */
const buildFileWithSignature = (signature: string) =>
  Buffer.concat([Buffer.from(signature, "latin1"), createPatternBytes(600)]);
const JPEG = buildFileWithSignature("\xff\xd8\xff\xe0\0\x10JFIF\0");
const ZIP = buildFileWithSignature("PK\x03\x04");
const UNKNOWN = createPatternBytes(100);

/**
 * Decrypts `plaintext` from a sealed file called `sealedName`, and returns the saved file's name.
 */
async function getSavedName(
  decrypt: Form,
  sealedName: string,
  plaintext: string | Buffer,
): Promise<string> {
  await decrypt.chooseFile("source", writeTestFile(sealedName, sealPlaintext(plaintext)));
  await decrypt.fillPassphrases(PASSPHRASE);
  await decrypt.submit();
  const { name, bytes } = await decrypt.saveResult();
  expect(bytes.equals(Buffer.from(plaintext)), sealedName).toBe(true);
  return name;
}

test("a name that has a compatible extension is kept", async ({ decrypt }) => {
  for (const [sealedName, plaintext, name] of [
    ["a.jpg.piotp", JPEG, "a.jpg"],
    ["B.JPEG.PIOTP", JPEG, "B.JPEG"],
    ["report.docx.piotp", ZIP, "report.docx"],
    ["data.xyz.piotp", UNKNOWN, "data.xyz"],
    ["dos.csv.piotp", "\ufeffa\r\nb", "dos.csv"],
    ["x\u202egpj.exe.piotp", UNKNOWN, "x_gpj.exe"],
  ] as const) {
    expect(await getSavedName(decrypt, sealedName, plaintext)).toBe(name);
  }
});

test("any other name gets its extension from the first bytes", async ({ decrypt }) => {
  for (const [sealedName, plaintext, name] of [
    ["holiday.piotp", JPEG, "holiday.jpg"],
    ["photo.jpg (1).piotp", JPEG, "photo (1).jpg"],
    ["photo.jpg-2.piotp", JPEG, "photo.jpg-2.jpg"],
    ["photo.jpg.piotp (1)", JPEG, "photo.jpg"],
    ["Mr.Smith.piotp", JPEG, "Mr.Smith.jpg"],
    ["tax.2024.piotp", ZIP, "tax.2024.zip"],
    ["plan.piotp", "%PDF-1.7\n", "plan.pdf"],
    ["notes.piotp", "BMW for sale", "notes.txt"],
    ["letter.eml", "text", "message.txt"],
    ["letter.html", UNKNOWN, "decrypted-letter"],
    ["msg.bin", JPEG, "decrypted-msg.jpg"],
  ] as const) {
    expect(await getSavedName(decrypt, sealedName, plaintext)).toBe(name);
  }
});

test("the extension of a program or a web page is never added", async ({ decrypt }) => {
  for (const [plaintext, name] of [
    [buildFileWithSignature("MZ"), "gift"],
    [buildFileWithSignature("\x7fELF"), "gift"],
    [buildFileWithSignature("!<arch>\ndebian-binary"), "gift"],
    [buildFileWithSignature("\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"), "gift"],
    [buildFileWithSignature("<!DOCTYPE html><html>"), "gift"],
    ["<!DOCTYPE html><html>", "gift.txt"],
    ["#!/bin/sh\n", "gift.txt"],
  ] as const) {
    expect(await getSavedName(decrypt, "gift.piotp", plaintext)).toBe(name);
  }
});

test("a pasted photo and a mail's attachment get suitable names", async ({ decrypt }) => {
  const mail =
    "Content-Type: application/octet-stream; name=plan.pdf.piotp\n" +
    `Content-Transfer-Encoding: base64\n\n${sealPlaintext(UNKNOWN).toString("base64")}\n`;
  await decrypt.fillPassphrases(PASSPHRASE);
  for (const [pasted, name, bytes] of [
    [runProgram(["encrypt", "-a", ...LOW_COST_KEY_ARGS], JPEG), "message.jpg", JPEG],
    [mail, "plan.pdf", UNKNOWN],
  ] as const) {
    await decrypt.fillText("source", pasted);
    await decrypt.submit();
    expect(await decrypt.saveResult()).toEqual({ name, bytes });
  }
});

test("the page says why a plaintext is not shown as text", async ({ decrypt }) => {
  for (const [plaintext, reason] of [
    ["\x1b[2J", "it contains control characters"],
    [Buffer.from("Grüße", "latin1"), "another encoding than UTF-8"],
    [`a${"é".repeat(2 ** 19)}`, "it is longer than 1 MiB"],
    [JPEG, "a file of the type .jpg"],
  ] as const) {
    await getSavedName(decrypt, "note.piotp", plaintext);
    await expect(decrypt.result).toContainText(reason);
    await expect(decrypt.result.getByRole("textbox")).toHaveCount(0);
  }
});
