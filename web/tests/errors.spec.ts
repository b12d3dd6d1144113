// Tests of errors. The page must give the same error message as the command-line program, offer no
// output, and keep what the user has typed.

import { createHash, generateKeyPairSync } from "node:crypto";
import { readFileSync, rmSync, truncateSync } from "node:fs";
import { basename } from "node:path";
import { pathToFileURL } from "node:url";
import { chromium, expect } from "@playwright/test";
import { bech32 } from "bech32";
import {
  createPatternBytes,
  Form,
  getFixturePath,
  KEY_ARGS,
  LOW_COST_KEY_ARGS,
  PAGE_PATH,
  PASSPHRASE,
  runProgram,
  sealPlaintext,
  test,
  tryRunProgram,
  writeTestFile,
} from "./support.ts";

/** The size of the header of a file that is sealed with a passphrase, in bytes. */
const HEADER_BYTES = 96;
/** The size of a full chunk with its tag, in bytes. */
const CHUNK_BYTES = 16_400;
/** The size of a binary pool file, in bytes. */
const POOL_BYTES = 524_544;

test("a wrong passphrase is reported, and can be corrected", async ({ decrypt }) => {
  const armor = `${runProgram(["encrypt", "-a", ...LOW_COST_KEY_ARGS], "hello")}`;
  await decrypt.fillText("source", armor);
  await decrypt.fillPassphrases(`${PASSPHRASE} `);
  await decrypt.submit();
  await decrypt.expectError("Wrong passphrase", "a space at one end");
  const input = decrypt.root.getByLabel("Passphrase", { exact: true });
  await expect(input).toHaveValue(`${PASSPHRASE} `);
  await expect(input).toBeFocused();
  await expect(decrypt.getField("source").getByRole("textbox")).toHaveValue(armor);
  await decrypt.fillPassphrases(PASSPHRASE);
  await decrypt.submit();
  expect(await decrypt.getResultText()).toBe("hello");
});

test("damaged and foreign files get the same error message as in the program", async ({
  decrypt,
}) => {
  // The file is longer than the page's buffers, so the WebAssembly module has already written some
  // plaintext when it finds the damage.
  const intact = runProgram(["encrypt", ...LOW_COST_KEY_ARGS], createPatternBytes(5e6));
  const flipBit = (at: number) => Buffer.from(intact).fill(intact.readUint8(at) ^ 1, at, at + 1);
  const armor = `${runProgram(["encrypt", "-a", ...LOW_COST_KEY_ARGS], createPatternBytes(500))}`;
  const damaged = "It is damaged";
  const foreign = "This is not a pi-otp message or file";
  await decrypt.fillPassphrases(PASSPHRASE);
  for (const [title, file] of [
    [damaged, flipBit(intact.length - 1)],
    [damaged, flipBit(20)],
    [damaged, intact.subarray(0, HEADER_BYTES + 300 * CHUNK_BYTES)],
    [damaged, Buffer.concat([intact, Buffer.from("\n")])],
    [
      damaged,
      armor
        .split("\n")
        .filter((_, i) => i !== 5)
        .join("\n"),
    ],
    [damaged, armor.slice(0, 400)],
    [damaged, readFileSync(getFixturePath("inputs/json_string.txt"))],
    [
      "There is more than one message here",
      armor + runProgram(["encrypt", "-a", ...LOW_COST_KEY_ARGS], "other"),
    ],
    [foreign, "age-encryption.org/v1\n-> scrypt"],
    ["This saved mail or document cannot be read here", Buffer.from("d0cf11e0a1b11ae1", "hex")],
    [foreign, "%PDF-1.7\n"],
    [foreign, ""],
  ] as const) {
    const { stderr } = tryRunProgram([
      "decrypt",
      writeTestFile("file", file),
      "-o",
      "out",
      ...KEY_ARGS,
    ]);
    const message = `${stderr}`.match(/error: .*?\/file: (.*?)(; nothing was written)?\n/)?.[1];
    await decrypt.chooseFile("source", test.info().outputPath("file"));
    await decrypt.submit();
    await decrypt.expectError(title, `Details: ${message}`);
  }
});

test("the Decrypt form says which input is missing or unusable", async ({ decrypt }) => {
  await decrypt.submit();
  await decrypt.expectError("There is nothing to decrypt");
  await decrypt.chooseFile("source", getFixturePath("sealed/pool_file.piotp"));
  await decrypt.fillPassphrases("one");
  await decrypt.submit();
  await decrypt.expectError("A passphrase is missing");
  await expect(decrypt.root.getByLabel("Passphrase 2")).toBeFocused();
  await decrypt.fillPassphrases("one", "two");
  await decrypt.submit();
  await decrypt.expectError("This needs its pool file");
  await decrypt.chooseFile("pool", writeTestFile("short", createPatternBytes(1000)));
  await decrypt.submit();
  await decrypt.expectError("This is not a pool file", "524544 bytes");
  await decrypt.chooseFile("pool", writeTestFile("other", createPatternBytes(POOL_BYTES)));
  await decrypt.submit();
  await decrypt.expectError("Wrong passphrase or pool file");

  await decrypt.chooseFile("source", getFixturePath("recipients/x25519.piotp"));
  await decrypt.submit();
  await decrypt.expectError("This needs your secret key");
  await decrypt.fillText("identity", runProgram(["keygen", "-o", "me"]));
  await decrypt.submit();
  await decrypt.expectError("This is a public key, not a secret one");
  await decrypt.fillText("identity", "");
  await decrypt.chooseFile("identity", writeTestFile("long", createPatternBytes(3e6)));
  await decrypt.expectError("This is not a secret key that pi-otp can use", "over 2 MiB");
  const note = runProgram(["encrypt", ...LOW_COST_KEY_ARGS], "no key");
  for (const [file, title] of [
    [note, "This is not a secret key that pi-otp can use"],
    [note.subarray(0, -1), "Your secret key is damaged"],
  ] as const) {
    await decrypt.chooseFile("identity", writeTestFile("note", file));
    await decrypt.fillPassphrases(PASSPHRASE);
    await decrypt.submit();
    await decrypt.expectError(title);
  }
});

test("the Encrypt form says which input is missing or unusable", async ({ encrypt, page }) => {
  await encrypt.submit();
  await encrypt.expectError("There is nothing to encrypt");
  await encrypt.fillText("source", "hello");
  const publicKey = `${runProgram(["keygen", "--x25519", "-o", "me"])}`.trim();
  const rsaKey = "ssh-rsa AAAAB3NzaC1yc2EAAAADAQABAAAAgQC7vbqajDw4o6gJy8Ut me@host";
  const emptyDigest = createHash("sha256").digest("hex");
  for (const [title, ...typed] of [
    ["There is no passphrase", "", ""],
    ["“The same again” is empty", "one", ""],
    ["This passphrase is no secret", publicKey, publicKey],
    ["This passphrase is no secret", rsaKey, rsaKey],
    ["This passphrase is no secret", emptyDigest, emptyDigest],
    ["The two passphrases differ", "one", "two"],
    ["This passphrase cannot be used", "a\tb", "a\tb"],
  ] as const) {
    await encrypt.fillPassphrases(...typed);
    await encrypt.submit();
    await encrypt.expectError(title);
  }
  await encrypt.fillPassphrases("");
  await page.evaluate(() => navigator.clipboard.writeText("two\nlines"));
  await page.keyboard.press("Control+V");
  await encrypt.expectError("That has more than one line");

  await encrypt.root.getByLabel("Someone’s public key").check();
  await encrypt.submit();
  await encrypt.expectError("There is no public key");
  await expect(encrypt.getField("source").getByRole("textbox")).toHaveValue("hello");
});

test("the title names the line of an invalid public key", async ({ encrypt }) => {
  const validKey = `${runProgram(["keygen", "--x25519", "-o", "me"])}`.trim();
  const mistyped = validKey.slice(0, -1) + (validKey.endsWith("q") ? "p" : "q");
  const secret = `${readFileSync(test.info().outputPath("me"))}`.match(/AGE-SECRET.*/)?.[0];
  await encrypt.fillText("source", "hello");
  await encrypt.root.getByLabel("Someone’s public key").check();
  for (const [third, title] of [
    [mistyped, "Line 3 is not a public key that pi-otp can use"],
    ["Regards, Ann", "Line 3 is not a public key that pi-otp can use"],
    [`ssh-rsa ${"A".repeat(200)}`, "Line 3 is not a public key that pi-otp can use"],
    [secret, "Line 3 is a secret key, not a public one"],
  ] as const) {
    await encrypt.fillText("recipients", `${validKey}\n\n${third}\n${validKey}`);
    await encrypt.submit();
    await encrypt.expectError(title);
    await expect(encrypt.error).not.toContainText("AGE-SECRET-KEY-1");
  }
  await encrypt.fillText("recipients", validKey);
  await encrypt.chooseFile("recipients", writeTestFile("team.txt", `${validKey}\n${mistyped}\n`));
  await encrypt.submit();
  await encrypt.expectError("Line 2 of team.txt is not a public key that pi-otp can use");
});

test("too many public keys are named as the cause", async ({ encrypt }) => {
  const generatePublicKey = () =>
    generateKeyPairSync("x25519").publicKey.export({ type: "spki", format: "der" }).subarray(-32);
  const keys = Array.from({ length: 513 }, () =>
    bech32.encode("age", bech32.toWords(generatePublicKey())),
  );
  await encrypt.fillText("source", "hello");
  await encrypt.root.getByLabel("Someone’s public key").check();
  await encrypt.fillText("recipients", keys.join("\n"));
  await encrypt.submit();
  await encrypt.expectError("There are too many public keys", "at most 512");
});

test("a cost that is too high for any browser is reported before a passphrase is typed", async ({
  decrypt,
}) => {
  // The header gets 3 GiB as its Argon2 memory, and the checksum for that.
  const highCostFile = sealPlaintext("hello");
  highCostFile.writeUint32BE(3 << 20, 12);
  createHash("sha256")
    .update(highCostFile.subarray(0, 36))
    .update(highCostFile.subarray(40, 96))
    .digest()
    .copy(highCostFile, 36, 0, 4);
  await decrypt.chooseFile("source", writeTestFile("costly", highCostFile));
  await decrypt.expectError("This needs more memory than any browser can give", "3072 MiB");
  await decrypt.chooseFile("source", getFixturePath("recipients/x25519.piotp"));
  await decrypt.chooseFile("identity", writeTestFile("costly", highCostFile));
  await decrypt.expectError("Your locked key needs more memory than any browser can give");
});

test("armor with a longer gap than the page reads ahead is rejected, not truncated", async ({
  decrypt,
}) => {
  const armor = `${runProgram(["encrypt", "-a", ...LOW_COST_KEY_ARGS], createPatternBytes(500))}`;
  const withGap = armor.replace("-----END", `${" ".repeat(70 << 20)}-----END`);
  await decrypt.chooseFile("source", writeTestFile("gap", withGap));
  await decrypt.fillPassphrases(PASSPHRASE);
  await decrypt.submit();
  await decrypt.expectError("There is too much other text in this file");
});

test("a file over the limit is rejected at once", async ({ page }) => {
  for (const [name, size] of [
    ["Encrypt", 1e9 + 1],
    ["Decrypt", 1.003e9 + 1],
  ] as const) {
    const form = await new Form(page, name).open();
    const path = writeTestFile(name, "");
    truncateSync(path, size);
    await form.chooseFile("source", path);
    await form.expectError("This file is too large for this page");
    await form.submit();
    await form.expectError("This file is too large for this page");
  }
});

test("a file that has changed since it was chosen is rejected", async ({ encrypt }) => {
  await encrypt.fillPassphrases(PASSPHRASE, PASSPHRASE);
  for (const initialContents of ["first", ""]) {
    await encrypt.chooseFile("source", writeTestFile("draft", initialContents));
    writeTestFile("draft", "the second draft");
    await encrypt.submit();
    await encrypt.expectError("The file was deleted, moved or changed", "draft");
  }
});

test("a deleted file is reported in its own field", async ({ encrypt }) => {
  const key = writeTestFile("ann.pub", runProgram(["keygen", "-o", "ann"]));
  const letter = writeTestFile("letter", "hello");
  await encrypt.chooseFile("source", letter);
  await encrypt.root.getByLabel("Someone’s public key").check();
  await encrypt.chooseFile("recipients", key);
  for (const [path, field] of [
    [letter, "source"],
    [key, "recipients"],
  ] as const) {
    rmSync(path);
    await encrypt.submit();
    await encrypt.expectError("The file was deleted, moved or changed", basename(path));
    await expect(encrypt.getField(field).getByRole("alert")).toBeVisible();
  }
});

test("a lack of memory for Argon2 is reported", async ({ launchOptions }) => {
  // 2048 pages of WebAssembly memory are 128 MiB.
  const args = ["--js-flags=--wasm-max-mem-pages=2048"];
  const browser = await chromium.launch({ ...launchOptions, args });
  const decrypt = new Form(await browser.newPage(), "Decrypt");
  await decrypt.page.goto(pathToFileURL(PAGE_PATH).href);
  await decrypt.chooseFile("source", getFixturePath("sealed/default_cost.piotp"));
  await decrypt.fillPassphrases("any");
  await decrypt.submit();
  await decrypt.expectError("There is too little memory for this", "Argon2, which needs 256 MiB");
  await expect(decrypt.root.getByLabel("Passphrase", { exact: true })).toHaveValue("any");
  await browser.close();
});

test("a browser without WebAssembly is reported", async ({ page, decrypt }) => {
  await page.addInitScript("delete globalThis.WebAssembly");
  await page.reload();
  await decrypt.chooseFile("source", getFixturePath("sealed/short.piotp"));
  await decrypt.expectError("The browser could not do this", "allows WebAssembly");
});

test("cancelling terminates the worker", async ({ decrypt, page }) => {
  const slowArmor = runProgram(["encrypt", "-a", ...KEY_ARGS, "--kdf-passes", "16"], "hello");
  // The worker would also stop when its job is done, so the test records the calls of `terminate`.
  const runningWorkers = await page.evaluateHandle(() => {
    const workers = new Set<Worker>();
    window.Worker = class extends Worker {
      constructor(script: string | URL) {
        super(script);
        workers.add(this);
      }
      terminate() {
        workers.delete(this);
        super.terminate();
      }
    };
    return workers;
  });
  const getWorkerCount = () => runningWorkers.evaluate((workers) => workers.size);
  await decrypt.fillText("source", slowArmor);
  await decrypt.fillPassphrases(PASSPHRASE);
  // A second Enter must not cancel.
  await page.keyboard.press("Enter");
  await page.keyboard.press("Enter");
  await expect(decrypt.root.getByRole("progressbar")).toBeVisible();
  await expect.poll(getWorkerCount).toBe(1);
  await decrypt.getButton("Cancel").click();
  await expect(decrypt.root.getByRole("status")).toHaveText("Cancelled.");
  expect(await getWorkerCount()).toBe(0);
  await expect(decrypt.root.getByLabel("Passphrase", { exact: true })).toHaveValue(PASSPHRASE);
  await expect(decrypt.result).toHaveCount(0);
});
