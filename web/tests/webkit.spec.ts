// Tests of the main jobs in WebKitGTK, with the page opened from a file and from a server.

import { mkdirSync, rmSync, truncateSync, utimesSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { expect } from "@playwright/test";
import { Key } from "selenium-webdriver";
import { measureMemoryGrowth } from "./memory.ts";
import {
  createPatternBytes,
  getFixturePath,
  KEY_ARGS,
  LOW_COST_KEY_ARGS,
  PAGE_PATH,
  PASSPHRASE,
  runProgram,
  sealPlaintext,
  servePage,
  writeTestFile,
} from "./support.ts";
import { test, type WebKitPage } from "./webkit.ts";

const FILE_URL = pathToFileURL(PAGE_PATH).href;
let server: Awaited<ReturnType<typeof servePage>>;
test.beforeAll(async () => {
  server = await servePage();
});
test.afterAll(() => server.stop());

/** Returns the text of every field of the two forms and their results, joined together. */
function getAllFieldText({ driver }: WebKitPage): Promise<string> {
  return driver.executeScript(() => {
    const fields = document.querySelectorAll<HTMLInputElement>(
      "form :is(textarea, [type=password])",
    );
    return [...fields].map(({ value }) => value).join("");
  });
}

for (const origin of ["a file", "a server"]) {
  const getPageUrl = () => (origin === "a file" ? FILE_URL : server.pageUrl);

  test(`from ${origin}, a message is encrypted and decrypted`, async ({ webkit }) => {
    await webkit.open(getPageUrl(), "encrypt");
    await webkit.type("#plain", "meet at noon");
    await webkit.click("[value=generated]");
    expect(await webkit.submit()).toBe("Encrypted");
    const passphrase = await (await webkit.find("#used")).getProperty("value");
    expect(
      `${runProgram(["decrypt", ...KEY_ARGS], await webkit.getResultText(), passphrase)}`,
    ).toBe("meet at noon");

    await webkit.driver.executeScript("location.hash = 'decrypt'");
    await webkit.type("#sealed", `${runProgram(["encrypt", "-a", ...LOW_COST_KEY_ARGS], "Grüße")}`);
    await webkit.type("[type=password]", PASSPHRASE + Key.RETURN);
    expect(await webkit.getResultText()).toBe("Grüße");
  });

  test(`from ${origin}, a file is encrypted and decrypted with key files`, async ({ webkit }) => {
    const plain = createPatternBytes(5e6);
    await webkit.open(getPageUrl(), "encrypt");
    await webkit.chooseFile("source", writeTestFile("film.bin", plain));
    await webkit.click("[value=keys]");
    await webkit.chooseFile(
      "recipients",
      writeTestFile("me.pub", runProgram(["keygen", "-o", "me"])),
    );
    expect(await webkit.submit()).toBe("Encrypted for 1 key");
    const { length } = runProgram(["encrypt", "-R", "me.pub"], plain);
    const sealed = await webkit.save("film.bin.piotp", length);
    expect(runProgram(["decrypt", "-i", "me"], sealed).equals(plain)).toBe(true);

    await webkit.open(getPageUrl(), "decrypt");
    await webkit.chooseFile("source", writeTestFile("film.bin.piotp", sealed));
    await webkit.chooseFile("identity", test.info().outputPath("me"));
    expect(await webkit.submit()).toBe("Decrypted");
    expect((await webkit.save("film.bin", plain.length)).equals(plain)).toBe(true);
  });

  test(`from ${origin}, a file is saved from an archive over the read-ahead size`, async ({
    webkit,
  }) => {
    mkdirSync(test.info().outputPath("trip"));
    writeTestFile("trip/film", createPatternBytes(70e6));
    writeTestFile("trip/notes.txt", "hello");
    await webkit.open(getPageUrl(), "decrypt");
    await webkit.chooseFile(
      "source",
      writeTestFile("trip.piotp", runProgram(["pack", "trip", ...LOW_COST_KEY_ARGS])),
    );
    await webkit.type("[type=password]", PASSPHRASE);
    expect(await webkit.submit()).toBe("Decrypted");
    const saved = await webkit.save("notes.txt", 5, "[aria-label='Save trip/notes.txt']");
    expect(`${saved}`).toBe("hello");
  });
}

test("a file that is damaged, or changed or deleted after selection, is rejected", async ({
  webkit,
}) => {
  await webkit.open(FILE_URL, "decrypt");
  await webkit.chooseFile(
    "source",
    writeTestFile("truncated", sealPlaintext(createPatternBytes(5e6)).subarray(0, -1)),
  );
  await webkit.type("[type=password]", PASSPHRASE);
  expect(await webkit.submit()).toBe("It is damaged");

  const publicKey = writeTestFile("me.pub", runProgram(["keygen", "-o", "me"]));
  for (const change of [
    rmSync,
    () => writeTestFile("draft", "first, and then more"),
    () => writeTestFile("draft", "f"),
  ]) {
    const path = writeTestFile("draft", "first");
    // WebKit notices a change by the file's time, which it compares in whole seconds.
    utimesSync(path, 1e9, 1e9);
    await webkit.open(FILE_URL, "encrypt");
    await webkit.chooseFile("source", path);
    await webkit.click("[value=keys]");
    await webkit.chooseFile("recipients", publicKey);
    change(path);
    expect(await webkit.submit()).toBe("The file was deleted, moved or changed");
  }
});

test("the page does not hold a large file in its own memory", async ({ webkit }) => {
  const size = 400e6;
  const path = writeTestFile("large", "");
  truncateSync(path, size);
  await webkit.open(FILE_URL, "encrypt");
  await webkit.chooseFile("source", path);
  await webkit.click("[value=keys]");
  await webkit.chooseFile(
    "recipients",
    writeTestFile("me.pub", runProgram(["keygen", "-o", "me"])),
  );
  const growth = await measureMemoryGrowth([webkit.getPageProcessId()], async () => {
    expect(await webkit.submit()).toBe("Encrypted for 1 key");
  });
  expect(growth).toBeLessThan(size / 2);
});

test("after Clear, undo and redo restore nothing", async ({ webkit }) => {
  await webkit.open(FILE_URL, "encrypt");
  await webkit.type("#plain", "secret");
  await webkit.type("[type=password]", "secret");
  await webkit.driver.executeScript("document.execCommand('undo')");
  await webkit.click("[type=reset]");
  for (const command of ["redo", "undo", "undo", "redo", "redo"]) {
    await webkit.driver.executeScript("document.execCommand(arguments[0])", command);
    expect(await getAllFieldText(webkit)).toBe("");
  }
});

test("Back restores nothing", async ({ webkit }) => {
  await webkit.open(server.pageUrl, "decrypt");
  await webkit.chooseFile("source", getFixturePath("inputs/message.piotp"));
  await webkit.type("[type=password]", "password");
  await webkit.submit();
  expect(await getAllFieldText(webkit)).toBe("passwordmeet at noon\n");
  await webkit.driver.executeScript("window.isFromCache = true");
  await webkit.driver.get(`${server.pageUrl}elsewhere`);
  await webkit.driver.executeScript("history.back()");
  await expect.poll(() => webkit.driver.executeScript("return window.isFromCache")).toBe(true);
  expect(await getAllFieldText(webkit)).toBe("");
});
