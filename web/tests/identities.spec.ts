// Tests of secret keys as people keep them: from other tools, joined together, or damaged.

import { execFileSync } from "node:child_process";
import { generateKeyPairSync, randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { expect } from "@playwright/test";
import {
  type Form,
  getFixturePath,
  LOW_COST_KEY_ARGS,
  PASSPHRASE,
  runProgram,
  sealPlaintext,
  test,
  writeTestFile,
} from "./support.ts";

const readTestFile = (name: string) => readFileSync(test.info().outputPath(name), "utf8");

/** Creates the secret key `name` in the test's directory, and returns its text. */
function generateKey(name: string): string {
  runProgram(["keygen", "--x25519", "-o", name]);
  return readTestFile(name);
}

/** Creates an RSA key in OpenSSH's format, and returns its text. */
function generateRsaKey(): string {
  execFileSync("ssh-keygen", [
    "-t",
    "rsa",
    "-b",
    "1024",
    "-N",
    "",
    "-f",
    test.info().outputPath("rsa"),
  ]);
  return readTestFile("rsa");
}

/** Pastes the message "hello", encrypted for the secret key in the file at `keyPath`. */
async function pasteEncryptedMessage(decrypt: Form, keyPath: string): Promise<void> {
  const recipient = `${runProgram(["keygen", "--public", keyPath])}`.trim();
  await decrypt.fillText(
    "source",
    runProgram(["encrypt", "-a", "--recipient", recipient], "hello"),
  );
}

test("an Ed25519 key in PKCS#8 decrypts", async ({ decrypt }) => {
  const key = generateKeyPairSync("ed25519").privateKey.export({ type: "pkcs8", format: "pem" });
  await pasteEncryptedMessage(decrypt, writeTestFile("me.pem", key));
  await decrypt.fillText("identity", key);
  await decrypt.submit();
  expect(await decrypt.getResultText()).toBe("hello");
});

test("an RSA key gets a warning beside a valid key, and is named if nothing opens", async ({
  decrypt,
}) => {
  const [rsa, ownKey, other] = [generateRsaKey(), generateKey("me"), generateKey("other")];
  await pasteEncryptedMessage(decrypt, "me");
  await decrypt.chooseFile("identity", writeTestFile("keys", rsa + ownKey));
  await decrypt.submit();
  expect(await decrypt.getResultText()).toBe("hello");
  await expect(decrypt.result.getByRole("listitem")).toHaveText([/keys: line 1 .*rsa/i]);
  for (const [keys, title] of [
    [rsa + other, "This secret key does not open it"],
    [rsa, "pi-otp cannot use this kind of secret key"],
    [sealPlaintext(rsa), "pi-otp cannot use this kind of secret key"],
  ] as const) {
    await decrypt.chooseFile("identity", writeTestFile("keys", keys));
    if (Buffer.isBuffer(keys)) await decrypt.fillPassphrases(PASSPHRASE);
    await decrypt.submit();
    await decrypt.expectError(title);
    await expect(decrypt.error).toContainText(/keys: line 1 .*rsa/i);
  }
});

test("plain and locked keys in one file are all used, each with only what it needs", async ({
  decrypt,
}) => {
  const lockKey = (key: string, passphrase: string, ...args: string[]) =>
    runProgram(["encrypt", "-a", ...LOW_COST_KEY_ARGS, ...args], key, passphrase);
  const pool = writeTestFile("pool", randomBytes(524_544));
  const keys =
    generateKey("plain") +
    lockKey(generateKey("pooled"), "the first passphrase", "--pool", pool) +
    lockKey(generateKey("locked"), PASSPHRASE);
  await pasteEncryptedMessage(decrypt, "plain");
  await decrypt.chooseFile("identity", writeTestFile("keys", keys));
  await decrypt.submit();
  expect(await decrypt.getResultText()).toBe("hello");

  await pasteEncryptedMessage(decrypt, "locked");
  await decrypt.fillPassphrases(PASSPHRASE);
  await decrypt.submit();
  expect(await decrypt.getResultText()).toBe("hello");

  await pasteEncryptedMessage(decrypt, "pooled");
  await decrypt.fillPassphrases("the first passphrase");
  await decrypt.chooseFile("pool", pool);
  await decrypt.submit();
  expect(await decrypt.getResultText()).toBe("hello");
});

test("a locked key that has lost a line is reported as damaged", async ({ decrypt }) => {
  const removeLine4 = (text: Buffer) =>
    `${text}`
      .split("\n")
      .filter((_, i) => i !== 3)
      .join("\n");
  const lockedByOpenSsh = readFileSync(getFixturePath("keys/locked.key"));
  const lockedByProgram = runProgram(["encrypt", "-a", ...LOW_COST_KEY_ARGS], generateKey("me"));
  await pasteEncryptedMessage(decrypt, "me");
  await decrypt.fillText("identity", lockedByProgram);
  await decrypt.fillPassphrases(PASSPHRASE);
  for (const key of [lockedByOpenSsh, lockedByProgram]) {
    await decrypt.fillText("identity", removeLine4(key));
    await decrypt.submit();
    await decrypt.expectError("Your secret key is damaged");
  }
});
