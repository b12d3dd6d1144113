// Tests that the forms use all that the user has given, and lose none of it silently.

import { readFileSync } from "node:fs";
import { expect, type Page } from "@playwright/test";
import {
  createPatternBytes,
  dropFiles,
  type Form,
  getFixturePath,
  KEY_ARGS,
  PASSPHRASE,
  runProgram,
  sealPlaintext,
  test,
  writeTestFile,
} from "./support.ts";

const getTestPath = (name: string) => test.info().outputPath(name);
/** Creates the secret key `name` in the test's directory, and returns its public key. */
const generateKey = (name: string) => `${runProgram(["keygen", "--x25519", "-o", name])}`;

/** Does `action`, and answers the one dialog that it must open. Returns the type of that dialog. */
async function answerDialog(
  page: Page,
  answer: "accept" | "dismiss",
  action: () => Promise<unknown>,
): Promise<string> {
  const dialogHandled = page.waitForEvent("dialog").then(async (dialog) => {
    await dialog[answer]();
    return dialog.type();
  });
  await action();
  return dialogHandled;
}

/** Encrypts a message with a generated passphrase, and returns that passphrase. */
async function encryptWithGeneratedPassphrase(encrypt: Form): Promise<string> {
  await encrypt.fillText("source", "hello");
  await encrypt.root.getByLabel("made for me").check();
  await encrypt.submit();
  return encrypt.result.getByLabel("The passphrase that opens it").inputValue();
}

test("pasted public keys and all key files are used, and are counted", async ({ encrypt }) => {
  const [ownKey, ann, bob] = [generateKey("me"), generateKey("ann"), generateKey("bob")];
  await encrypt.fillText("source", "hello");
  await encrypt.root.getByLabel("Someone’s public key").check();
  await encrypt.fillText("recipients", ownKey);
  await encrypt.addFile("recipients", writeTestFile("ann.pub", ann));
  await encrypt.addFile("recipients", writeTestFile("team.pub", ann + bob));
  await expect(encrypt.root.getByLabel("Public keys", { exact: true })).toBeVisible();
  await encrypt.submit();
  await expect(encrypt.result.getByRole("heading")).toHaveText("Encrypted for 3 keys");
  const armor = await encrypt.getResultText();
  for (const key of ["me", "ann", "bob"])
    expect(`${runProgram(["decrypt", "-i", key], armor)}`).toBe("hello");
});

test("a pasted secret key and all key files are used", async ({ decrypt }) => {
  const recipients = [generateKey("pasted"), generateKey("plain"), generateKey("locked")];
  const encryptToRecipient = (key: string) =>
    runProgram(["encrypt", "-a", "--recipient", key.trim()], key);
  await decrypt.fillText("source", encryptToRecipient(generateKey("other")));
  await decrypt.fillText("identity", readFileSync(getTestPath("pasted")));
  await decrypt.addFile("identity", getTestPath("plain"));
  await decrypt.addFile(
    "identity",
    writeTestFile("locked.piotp", sealPlaintext(readFileSync(getTestPath("locked")))),
  );
  await decrypt.fillPassphrases(PASSPHRASE);
  for (const key of recipients) {
    await decrypt.fillText("source", encryptToRecipient(key));
    await decrypt.submit();
    expect(await decrypt.getResultText()).toBe(key);
  }
});

test("a typed message stays visible beside a file, and the page says which is encrypted", async ({
  encrypt,
}) => {
  const notice = encrypt.root.getByText("Only the file below is encrypted");
  await encrypt.fillText("source", "see the attachment");
  await encrypt.chooseFile("source", writeTestFile("a.bin", "the file"));
  await expect(encrypt.getField("source").getByRole("textbox")).toHaveValue("see the attachment");
  await expect(notice).toBeVisible();
  await encrypt.fillPassphrases(PASSPHRASE, PASSPHRASE);
  await encrypt.submit();
  await expect(encrypt.result).toContainText("only the file was encrypted");
  expect(`${runProgram(["decrypt", ...KEY_ARGS], (await encrypt.saveResult()).bytes)}`).toBe(
    "the file",
  );
  await encrypt.getButton("Remove a.bin").click();
  await expect(notice).toBeHidden();
  await expect(encrypt.getField("source").getByRole("textbox")).toBeEditable();
});

test("a generated passphrase that is not in use is replaced or cleared without a prompt", async ({
  encrypt,
}) => {
  // Playwright dismisses any dialog, so a question would keep the passphrase.
  const field = encrypt.root.getByLabel("Your new passphrase");
  await encrypt.root.getByLabel("made for me").check();
  await expect(field).toHaveValue(/-/);
  const first = await field.inputValue();
  await encrypt.getButton("Make another").click();
  await expect(field).toHaveValue(RegExp(`^(?!${first}$).+`));
  await encrypt.getButton("Clear").click();
  await expect(field).toHaveValue("");
});

test("a generated passphrase is shown with the result, and stays if the user cancels", async ({
  encrypt,
  page,
}) => {
  const passphrase = await encryptWithGeneratedPassphrase(encrypt);
  for (const button of ["Clear", "Make another"]) {
    expect(await answerDialog(page, "dismiss", () => encrypt.getButton(button).click())).toBe(
      "confirm",
    );
  }
  const reload = () => page.evaluate(() => location.reload());
  expect(await answerDialog(page, "dismiss", reload)).toBe("beforeunload");
  await expect(encrypt.root.getByLabel("Your new passphrase")).toHaveValue(passphrase);
  await encrypt.getButton("Copy this passphrase").click();
  await expect.poll(() => page.evaluate(() => navigator.clipboard.readText())).toBe(passphrase);
  expect(`${runProgram(["decrypt", ...KEY_ARGS], await encrypt.getResultText(), passphrase)}`).toBe(
    "hello",
  );
});

test("a generated passphrase that is in use is discarded if the user agrees", async ({
  encrypt,
  page,
}) => {
  const first = await encryptWithGeneratedPassphrase(encrypt);
  await answerDialog(page, "accept", () => encrypt.getButton("Make another").click());
  await expect(encrypt.result).toHaveCount(0);
  expect(await encryptWithGeneratedPassphrase(encrypt)).not.toBe(first);
  await expect(encrypt.result).not.toContainText("encrypted before");
  await answerDialog(page, "accept", () => encrypt.getButton("Clear").click());
  await expect(encrypt.root.getByLabel("Your new passphrase")).toHaveValue("");
  await expect(encrypt.result).toHaveCount(0);
});

test("a directory or several files cannot be dropped", async ({ decrypt, page }) => {
  for (const names of [["inputs"], ["sealed/short.piotp", "sealed/empty.piotp"]]) {
    await dropFiles(page, names.map(getFixturePath));
    await decrypt.expectError("Drop one file at a time");
    await decrypt.getButton("Clear").click();
  }
});

test("in Decrypt, a dropped key and a dropped message each go to their own field", async ({
  decrypt,
  page,
}) => {
  await dropFiles(page, [getFixturePath("keys/ssh.key")]);
  await expect(decrypt.getFileNames("identity")).toHaveText(["ssh.key"]);
  await expect(decrypt.getField("identity")).toBeVisible();
  await dropFiles(page, [getFixturePath("recipients/ssh_empty.piotp")]);
  await expect(decrypt.getFileNames("source")).toHaveText(["ssh_empty.piotp"]);
  await dropFiles(page, [getFixturePath("keys/locked.key")], decrypt.getField("source"));
  await expect(decrypt.getFileNames("identity")).toHaveText(["ssh.key", "locked.key"]);
  await dropFiles(page, [getFixturePath("written/version2.piotp")]);
  await expect(decrypt.getFileNames("source")).toHaveText(["version2.piotp"]);
  await decrypt.submit();
  expect((await decrypt.saveResult()).bytes).toEqual(createPatternBytes(20_000));
});

test("in Decrypt, a dropped file that may be either or neither replaces nothing", async ({
  decrypt,
  page,
}) => {
  const armor = runProgram(["encrypt", "-a", "--recipient", generateKey("me").trim()], "hello");
  const lockedKey = writeTestFile("me.piotp", sealPlaintext(readFileSync(getTestPath("me"))));
  await decrypt.chooseFile("source", writeTestFile("mail.txt", armor));
  await expect(decrypt.getField("identity")).toBeVisible();
  await dropFiles(page, [writeTestFile("photo", createPatternBytes(100))]);
  await decrypt.expectError("It is not clear what this file is for", "photo");
  await dropFiles(page, [lockedKey]);
  await expect(decrypt.getFileNames("identity")).toHaveText(["me.piotp"]);
  await dropFiles(page, [getFixturePath("inputs/message.piotp")]);
  await decrypt.expectError("It is not clear what this file is for", "message.piotp");
  await decrypt.fillPassphrases(PASSPHRASE);
  await decrypt.submit();
  expect(await decrypt.getResultText()).toBe("hello");
});

test("in Encrypt, a dropped key never replaces the file, unless it is dropped on it", async ({
  encrypt,
  page,
}) => {
  const publicKey = writeTestFile("ann.pub", generateKey("ann"));
  await dropFiles(page, [writeTestFile("draft", "Dear Ann")]);
  await expect(encrypt.getFileNames("source")).toHaveText(["draft"]);
  await dropFiles(page, [getTestPath("ann")]);
  await encrypt.expectError("It is not clear what this file is for");
  await dropFiles(page, [publicKey]);
  await expect(encrypt.getFileNames("recipients")).toHaveText(["ann.pub"]);
  await dropFiles(page, [writeTestFile("letter", "Dear Ann,")]);
  await expect(encrypt.getFileNames("source")).toHaveText(["letter"]);
  await encrypt.submit();
  await expect(encrypt.result.getByRole("heading")).toHaveText("Encrypted for 1 key");
  await dropFiles(page, [getTestPath("ann")], encrypt.getField("source"));
  await expect(encrypt.getFileNames("source")).toHaveText(["ann"]);
});

test("a result stays until a field really changes", async ({ decrypt, page }) => {
  await decrypt.chooseFile("source", getFixturePath("inputs/message.piotp"));
  await decrypt.fillPassphrases("password");
  await decrypt.submit();
  await decrypt.fillPassphrases("password");
  await page.evaluate(() => navigator.clipboard.writeText("two\nlines"));
  await page.keyboard.press("Control+V");
  await expect(decrypt.error).toContainText("That has more than one line");
  await dropFiles(page, [getFixturePath("inputs")]);
  await expect(decrypt.error).toContainText("Drop one file at a time");
  await decrypt.getField("source").locator("[type=file]").dispatchEvent("change");
  await expect(decrypt.result.getByRole("textbox")).toHaveValue("meet at noon\n");
  await decrypt.addFile("source", getFixturePath("sealed/short.piotp"));
  await expect(decrypt.result).toHaveCount(0);
});

test("the notice that copying failed is on the screen, under its button", async ({
  encrypt,
  page,
}) => {
  await page.setViewportSize({ width: 360, height: 500 });
  await page.evaluate(() => Object.defineProperty(navigator, "clipboard", { value: undefined }));
  await encryptWithGeneratedPassphrase(encrypt);
  for (const name of ["Copy the passphrase", "Copy this passphrase", "Copy"]) {
    const button = encrypt.getButton(name);
    await button.click();
    const notice = button.locator("xpath=following-sibling::*[1]");
    await expect(notice).toContainText("does not let this page copy");
    await expect(notice).toBeInViewport({ ratio: 0.9 });
    await expect(button).toBeInViewport();
  }
});
