// Tests that the page and the command-line program agree: each decrypts what the other encrypts.

import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { expect } from "@playwright/test";
import {
  createPatternBytes,
  Form,
  getFixturePath,
  KEY_ARGS,
  LOW_COST_KEY_ARGS,
  PASSPHRASE,
  runProgram,
  sealPlaintext,
  test,
  tryRunProgram,
  writeTestFile,
} from "./support.ts";

const MESSAGE = "Grüße, 世界 🥧\n\tsecond line";

test("the program decrypts a message whose passphrase was typed in NFD and NFC", async ({
  encrypt,
  page,
}) => {
  await encrypt.fillText("source", MESSAGE);
  await encrypt.fillPassphrases("cafe\u0301 au lait, twice", "caf\u00e9 au lait, twice");
  await encrypt.submit();
  await encrypt.getButton("Copy").click();
  await expect(encrypt.getButton("Copied")).toBeVisible();
  const armor = await page.evaluate(() => navigator.clipboard.readText());
  expect(armor).toMatch(/^-----BEGIN PI-OTP ENCRYPTED FILE-----\n/);
  expect(`${runProgram(["decrypt", ...KEY_ARGS], armor, "caf\u00e9 au lait, twice")}`).toBe(
    MESSAGE,
  );
  const header = JSON.parse(`${runProgram(["inspect", "--json"], armor)}`);
  expect(header).toMatchObject({ kdf_memory_kib: 256 << 10, kdf_passes: 3 });
  expect(await encrypt.saveResult()).toEqual({
    name: "message.txt.piotp",
    bytes: Buffer.from(armor),
  });
});

test("the program decrypts a small file's armor with the generated passphrase", async ({
  encrypt,
}) => {
  await encrypt.chooseFile("source", writeTestFile("a.bin", createPatternBytes(20_000)));
  await encrypt.root.getByLabel("Make it text").check();
  const generated = encrypt.root.getByLabel("Your new passphrase");
  await encrypt.root.getByLabel("made for me").check();
  await expect(generated).toHaveValue(/^[a-z]+(-[a-z]+){9}$/);
  const passphrase = await generated.inputValue();
  await encrypt.submit();
  expect(runProgram(["decrypt", ...KEY_ARGS], await encrypt.getResultText(), passphrase)).toEqual(
    createPatternBytes(20_000),
  );
  await expect(encrypt.result).not.toContainText("encrypted before");
  await encrypt.submit();
  await expect(encrypt.result).toContainText("encrypted before");
  await expect(generated).toHaveValue(passphrase);
});

test("the program decrypts a file for three kinds of recipient", async ({ encrypt }) => {
  const ssh = getFixturePath("keys/ssh.key");
  const keygenArgs = [
    ["-o", "pq"],
    ["-o", "short", "--x25519"],
    ["--public", ssh],
  ];
  await encrypt.chooseFile("source", writeTestFile("report.pdf", createPatternBytes(50_000)));
  await encrypt.root.getByLabel("Someone’s public key").check();
  await encrypt.fillText(
    "recipients",
    keygenArgs.map((args) => `> ${runProgram(["keygen", ...args])}`).join(""),
  );
  await encrypt.submit();
  const { name, bytes } = await encrypt.saveResult();
  expect(name).toBe("report.pdf.piotp");
  expect(`${bytes.subarray(1, 6)}`).toBe("PIOTP");
  await expect(encrypt.result).toContainText("not post-quantum");
  for (const key of ["pq", "short", ssh]) {
    expect(runProgram(["decrypt", "-i", key], bytes)).toEqual(createPatternBytes(50_000));
  }
});

test("the page gives the same warnings as the program", async ({ encrypt }) => {
  await encrypt.chooseFile("source", getFixturePath("sealed/short.piotp"));
  await encrypt.fillPassphrases("short ", "short ");
  await encrypt.submit();
  const warnings = [/under 12 characters/, /space at one end/, /encrypted already/];
  await expect(encrypt.result.getByRole("listitem")).toHaveText(warnings);
});

test("the page decrypts the program's armor when it is quoted in a reply", async ({
  decrypt,
  page,
}) => {
  const armor = `${runProgram(["encrypt", "-a", ...LOW_COST_KEY_ARGS], MESSAGE)}`;
  await decrypt.fillText("source", `Hello,\n\n${armor.replace(/^/gm, "> ")}\nRegards`);
  await decrypt.fillPassphrases(PASSPHRASE);
  await decrypt.submit();
  expect(await decrypt.getResultText()).toBe(MESSAGE);
  await decrypt.getButton("Copy").click();
  await expect.poll(() => page.evaluate(() => navigator.clipboard.readText())).toBe(MESSAGE);
});

test("the page unlocks identities that OpenSSH or the program has locked", async ({ decrypt }) => {
  const ownRecipient = runProgram(["keygen", "-o", "me"]);
  const sshRecipient = runProgram(["keygen", "--public", getFixturePath("keys/ssh.key")]);
  const recipients = `${ownRecipient}${sshRecipient}`;
  await decrypt.fillText(
    "source",
    runProgram(["encrypt", "-a", "-R", writeTestFile("to", recipients)], MESSAGE),
  );
  const locked = writeTestFile("me.piotp", runProgram(["encrypt", "me", ...LOW_COST_KEY_ARGS]));
  const other = test.info().outputPath("other");
  execFileSync("ssh-keygen", ["-t", "ed25519", "-N", PASSPHRASE, "-f", other]);
  const joinedKeys = Buffer.concat(
    [other, getFixturePath("keys/locked.key")].map((path) => readFileSync(path)),
  );
  for (const file of [
    getFixturePath("keys/locked.key"),
    locked,
    writeTestFile("both", joinedKeys),
  ]) {
    await decrypt.chooseFile("identity", file);
    await decrypt.fillPassphrases("another");
    await decrypt.submit();
    await decrypt.expectError("Wrong passphrase");
    await decrypt.fillPassphrases(PASSPHRASE);
    await decrypt.submit();
    expect(await decrypt.getResultText()).toBe(MESSAGE);
  }
});

test("the page decrypts armor that is longer than it reads ahead, and a large mail", async ({
  decrypt,
}) => {
  const plain = createPatternBytes(60e6);
  const attached = sealPlaintext(plain.subarray(0, 45e6))
    .toString("base64")
    .replace(/.{76}/g, "$&\r\n");
  const mail =
    "Content-Type: application/octet-stream\r\n" +
    `Content-Transfer-Encoding: base64\r\n\r\n${attached}`;
  await decrypt.fillPassphrases(PASSPHRASE);
  for (const [sealed, length] of [
    [runProgram(["encrypt", "-a", ...LOW_COST_KEY_ARGS], plain), 60e6],
    [mail, 45e6],
  ] as const) {
    await decrypt.chooseFile("source", writeTestFile("large", sealed));
    await decrypt.submit();
    expect((await decrypt.saveResult()).bytes.equals(plain.subarray(0, length))).toBe(true);
  }
});

test("a file that ends exactly at the end of a step is complete", async ({ encrypt, page }) => {
  const plain = createPatternBytes(4 << 20);
  await encrypt.chooseFile("source", writeTestFile("plain", plain));
  await encrypt.root.getByLabel("Someone’s public key").check();
  await encrypt.fillText("recipients", runProgram(["keygen", "-o", "me"]));
  await encrypt.submit();
  const { bytes } = await encrypt.saveResult();
  expect(runProgram(["decrypt", "-i", "me"], bytes).equals(plain)).toBe(true);
  const decrypt = await new Form(page, "Decrypt").open();
  await decrypt.chooseFile("source", writeTestFile("sealed", bytes));
  await decrypt.chooseFile("identity", test.info().outputPath("me"));
  await decrypt.submit();
  expect((await decrypt.saveResult()).bytes.equals(plain)).toBe(true);
  // Without its last chunk, which is only a tag, the file must not count as complete.
  await decrypt.chooseFile("source", writeTestFile("truncated", bytes.subarray(0, -16)));
  await decrypt.submit();
  await decrypt.expectError("It is damaged");
});

// PI_OTP_LARGE sets another size in bytes. Use 1000000000 to test the page's size limit.
test("the page encrypts and decrypts 200 MB, and shows its progress", async ({ encrypt, page }) => {
  const plain = createPatternBytes(Number(process.env.PI_OTP_LARGE ?? 200e6));
  const submitAndSave = async (form: Form, path: string, ...passphrases: string[]) => {
    await form.chooseFile("source", path);
    await form.fillPassphrases(...passphrases);
    const done = form.submit();
    await page.waitForFunction(() =>
      [...document.querySelectorAll("progress")].some(
        (bar) => bar.checkVisibility() && bar.value > 0 && bar.value < 1,
      ),
    );
    await done;
    return (await form.saveResult()).bytes;
  };
  const sealed = await submitAndSave(
    encrypt,
    writeTestFile("large", plain),
    PASSPHRASE,
    PASSPHRASE,
  );
  expect(runProgram(["decrypt", ...KEY_ARGS], sealed).equals(plain)).toBe(true);
  await encrypt.getButton("Clear").click();
  const sealedByProgram = writeTestFile(
    "large.piotp",
    runProgram(["encrypt", "large", ...LOW_COST_KEY_ARGS]),
  );
  const opened = await submitAndSave(
    await new Form(page, "Decrypt").open(),
    sealedByProgram,
    PASSPHRASE,
  );
  expect(opened.equals(plain)).toBe(true);
});

test("Fig. 1 shows the same values and the same warning as the program", async ({ page }) => {
  await page.getByRole("link", { name: "The idea" }).click();
  const [{ hex, passphrases }] = JSON.parse(readFileSync(getFixturePath("pad.json"), "utf8"));
  const phrase = page.getByLabel("Type any phrase");
  const block = page.locator(".block");
  await expect(phrase).toHaveValue(passphrases[0]);
  await expect(block).toHaveText(hex);

  await phrase.clear();
  await phrase.pressSequentially("pie for two");
  const { stdout, stderr } = tryRunProgram(["pad", "--explain", ...KEY_ARGS], "", "pie for two");
  await expect(block).toHaveText(`${stdout}`.trim());
  await expect(page.locator(".hash")).toHaveText(`${`${stderr}`.match(/\w{64}/)}`);
  const rows = [...`${stderr}`.matchAll(/^ +(\w{5}) +(\d+) +(.*) \.\.\.$/gm)];
  expect(rows).toHaveLength(10);
  await expect(page.locator("tbody tr")).toContainText(rows.map((row) => `${row[1]}${row[3]}`));
  await expect(page.getByRole("img")).toHaveAccessibleName(
    RegExp(rows.map((row) => row[2]).join(", ")),
  );

  const warning = `${tryRunProgram(["encrypt", "--raw", ...KEY_ARGS], "a").stderr}`.match(
    /(?<=with --raw, ).*/,
  );
  await expect(page.locator("section .notice")).toContainText(`${warning}`);
});
