// Tests of the page itself: it cannot use the network, it never treats data as HTML, and it works
// with a keyboard.

import { truncateSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { chromium, expect } from "@playwright/test";
import { measureMemoryGrowth } from "./memory.ts";
import {
  Form,
  getFixturePath,
  LOW_COST_KEY_ARGS,
  PAGE_PATH,
  PASSPHRASE,
  runProgram,
  servePage,
  test,
  writeTestFile,
} from "./support.ts";

test("a page from a web server makes no further requests, and cannot connect", async ({
  browser,
}) => {
  const { pageUrl, requests, stop } = await servePage();
  const decrypt = new Form(await browser.newPage(), "Decrypt");
  await decrypt.page.goto(pageUrl);
  await decrypt.chooseFile("source", getFixturePath("inputs/message.piotp"));
  await decrypt.fillPassphrases("password");
  await decrypt.submit();
  expect(await decrypt.getResultText()).toBe("meet at noon\n");

  const outcomes = await decrypt.page.evaluate((url) => {
    const code = `fetch("${url}worker").then(() => "sent", () => "refused").then(postMessage)`;
    const worker = new Worker(URL.createObjectURL(new Blob([code], { type: "text/javascript" })));
    const image = Object.assign(new Image(), { src: `${url}image` });
    return Promise.all([
      new Promise((resolve) => worker.addEventListener("message", ({ data }) => resolve(data))),
      ...[fetch(`${url}fetch`), image.decode()].map((attempt) =>
        attempt.then(
          () => "sent",
          () => "refused",
        ),
      ),
    ]);
  }, pageUrl);
  expect(outcomes).toEqual(["refused", "refused", "refused"]);
  expect(requests).toEqual(["/"]);
  await decrypt.page.close();
  stop();
});

test("plaintext, file names and error messages are never treated as HTML", async ({
  decrypt,
  page,
}) => {
  const markup = "</textarea><img src=x onerror=alert(1)><script>alert(1)</script>";
  const name = "<img src=x>&amp;.html";
  await decrypt.chooseFile(
    "source",
    writeTestFile(`${name}.piotp`, runProgram(["encrypt", ...LOW_COST_KEY_ARGS], markup)),
  );
  await decrypt.fillPassphrases(PASSPHRASE);
  await decrypt.submit();
  expect(await decrypt.getResultText()).toBe(markup);
  await expect(decrypt.root.locator("bdi:visible")).toHaveText([`${name}.piotp`, name]);
  await expect(page.locator("img")).toHaveCount(0);
  // If the user saved the page now, its HTML would not contain the plaintext or the passphrase.
  expect(await page.content()).not.toMatch(/onerror=alert|correct horse/);

  await decrypt.chooseFile(
    "source",
    writeTestFile("bad", `-----BEGIN PI-OTP ENCRYPTED FILE-----\n${"A".repeat(64)}\n${markup}`),
  );
  await decrypt.expectError("It is damaged", "has '<'");
});

test("the page does not hold a large file in its own memory", async ({ launchOptions }) => {
  const size = 400e6;
  const path = writeTestFile("large", "");
  truncateSync(path, size);
  // A browser of its own has no processes that are left over from other tests.
  const browser = await chromium.launch(launchOptions);
  const page = await browser.newPage();
  await page.goto(pathToFileURL(PAGE_PATH).href);
  const encrypt = await new Form(page, "Encrypt").open();
  await encrypt.chooseFile("source", path);
  await encrypt.root.getByLabel("Someone’s public key").check();
  await encrypt.fillText("recipients", runProgram(["keygen", "-o", "me"]));
  const session = await browser.newBrowserCDPSession();
  const { processInfo } = await session.send("SystemInfo.getProcessInfo");
  const renderers = processInfo.filter(({ type }) => type === "renderer").map(({ id }) => id);
  const growth = await measureMemoryGrowth(renderers, async () => {
    await encrypt.getButton("Encrypt").click();
    await encrypt.result.getByRole("heading", { name: "Encrypted for 1 key" }).waitFor();
  });
  expect(growth).toBeLessThan(size / 2);
  await browser.close();
});

test("spell checking, autocorrect and autocomplete are off in every field", async ({ page }) => {
  const settings = await page.evaluate(() =>
    [document, ...[...document.querySelectorAll("template")].map(({ content }) => content)]
      .flatMap((root) => [
        ...root.querySelectorAll("textarea, [type=password], [type=text], [type=search]"),
      ])
      .map((field) =>
        ["spellcheck", "autocorrect", "autocapitalize", "autocomplete"].map((name) =>
          field.getAttribute(name),
        ),
      ),
  );
  expect(settings).toEqual(Array(14).fill(["false", "off", "off", "off"]));
});

test("changing a field removes the result, and Clear resets the form", async ({ decrypt }) => {
  await decrypt.chooseFile("source", getFixturePath("inputs/message.piotp"));
  await decrypt.fillPassphrases("password");
  await decrypt.submit();
  const input = decrypt.root.getByLabel("Passphrase", { exact: true });
  await decrypt.root.getByLabel("Show what I type").check();
  await expect(input).toHaveAttribute("type", "text");
  expect(await decrypt.getResultText()).toBe("meet at noon\n");
  await decrypt.fillPassphrases("other");
  await expect(decrypt.result).toHaveCount(0);
  await decrypt.getButton("Clear").click();
  await expect(input).toHaveValue("");
  await expect(input).toHaveAttribute("type", "password");
  await expect(decrypt.root).not.toContainText("message.piotp");
});

test("a message can be decrypted and copied with only the keyboard", async ({ page, decrypt }) => {
  const pressTab = async (times: number) => {
    for (let i = 0; i < times; i++) await page.keyboard.press("Tab");
  };
  await pressTab(4);
  await page.keyboard.insertText(`${runProgram(["encrypt", "-a", ...LOW_COST_KEY_ARGS], "hello")}`);
  await pressTab(2);
  await page.keyboard.type(`${PASSPHRASE}\n`);
  await expect(decrypt.result.getByRole("heading")).toBeFocused();
  await pressTab(2);
  await page.keyboard.press("Enter");
  await expect.poll(() => page.evaluate(() => navigator.clipboard.readText())).toBe("hello");
});
