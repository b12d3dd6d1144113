// Tests that every state of the page fits a phone and works with a screen reader. A screenshot of
// each state is left in the test's directory, under target/web/test-results.

import { mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { expect, type Page } from "@playwright/test";
import axe from "axe-core";
import {
  getFixturePath,
  KEY_ARGS,
  LOW_COST_KEY_ARGS,
  PASSPHRASE,
  runProgram,
  sealPlaintext,
  test,
  writeTestFile,
} from "./support.ts";

/** The width of a small phone's screen, in CSS pixels. */
const PHONE_WIDTH = 360;

/**
 * Expects that the page fits a phone's width, and breaks no WCAG rule or best practice of axe.
 * `state` is the name for the screenshot.
 */
async function expectUsable(page: Page, state: string): Promise<void> {
  await page.screenshot({
    path: test.info().outputPath(`${state}.png`),
    fullPage: true,
    caret: "initial",
  });
  await page.evaluate(axe.source);
  const { violations } = await page.evaluate<axe.AxeResults>("axe.run()");
  expect(
    violations.map(({ id, nodes }) => [id, nodes.map(({ html }) => html)]),
    state,
  ).toEqual([]);
  expect(await page.evaluate(() => document.documentElement.scrollWidth), state).toBe(PHONE_WIDTH);
}

for (const colorScheme of ["light", "dark"] as const) {
  test.describe(`in ${colorScheme} mode`, () => {
    test.use({ colorScheme, viewport: { width: PHONE_WIDTH, height: 640 } });

    test("Decrypt is usable", async ({ page, decrypt }) => {
      await expectUsable(page, "empty");
      await decrypt.fillText("source", "Hello Ann, here it is.");
      await decrypt.chooseFile("source", getFixturePath("sealed/pool_file.piotp"));
      await decrypt.submit();
      await decrypt.expectError("A passphrase is missing");
      await expect(page.locator(".live-region")).toHaveText(/2 passphrases.*pool file/);
      await expectUsable(page, "text-and-file");
      await decrypt.getButton("Clear").click();
      const sealed = readFileSync(getFixturePath("written/version2.piotp"));
      await decrypt.chooseFile("source", writeTestFile(`${"long".repeat(50)}.piotp`, sealed));
      await decrypt.chooseFile("identity", getFixturePath("keys/locked.key"));
      await decrypt.fillPassphrases(PASSPHRASE);
      await decrypt.submit();
      await expect(decrypt.result).toBeVisible();
      await expectUsable(page, "not-text");
    });

    test("an archive is usable", async ({ page, decrypt }) => {
      mkdirSync(test.info().outputPath("trip/photos"), { recursive: true });
      writeTestFile(`trip/${"a long name ".repeat(8)}.pdf`, "plan");
      symlinkSync("photos/IMG_1.jpg", test.info().outputPath("trip/best.jpg"));
      for (let i = 0; i < 120; i++)
        writeTestFile(`trip/photos/IMG_${i}.jpg`, Buffer.alloc(1234 * i, 1));
      const tar = runProgram(
        ["decrypt", ...KEY_ARGS],
        runProgram(["pack", "trip", ...LOW_COST_KEY_ARGS]),
      );
      await decrypt.chooseFile(
        "source",
        writeTestFile("trip.piotp", sealPlaintext(tar.subarray(0, -9000))),
      );
      await decrypt.fillPassphrases(PASSPHRASE);
      await decrypt.submit();
      await expect(decrypt.getButton("Show more")).toBeVisible();
      await expectUsable(page, "archive");
      await decrypt.result.getByLabel("Find a file").fill("nothing");
      await expectUsable(page, "archive-search");
    });

    test("Encrypt is usable", async ({ page, encrypt }) => {
      await encrypt.fillText("source", "hello");
      await encrypt.fillPassphrases("short", "short");
      await encrypt.submit();
      await expect(encrypt.result).toBeVisible();
      await expectUsable(page, "own-passphrase");

      await encrypt.root.getByLabel("made for me").check();
      await encrypt.submit();
      await page.evaluate(() =>
        Object.defineProperty(navigator, "clipboard", { value: undefined }),
      );
      await encrypt.getButton("Copy").click();
      await expect(encrypt.result).toContainText("does not let this page copy");
      await expectUsable(page, "generated-passphrase");

      await encrypt.root.getByLabel("Someone’s public key").check();
      await encrypt.chooseFile("source", writeTestFile("report.pdf", "report"));
      await encrypt.fillText("recipients", runProgram(["keygen", "--x25519", "-o", "me"]));
      await encrypt.addFile(
        "recipients",
        writeTestFile("ann.pub", runProgram(["keygen", "--x25519", "-o", "ann"])),
      );
      await encrypt.submit();
      await expect(encrypt.result).toBeVisible();
      await expectUsable(page, "keys");
      await encrypt.addFile("recipients", getFixturePath("keys/ssh.key"));
      await encrypt.submit();
      await encrypt.expectError("Line 1 of ssh.key is a secret key, not a public one");
      await expectUsable(page, "bad-key");
    });

    test("The idea is usable", async ({ page }) => {
      await page.getByRole("link", { name: "The idea" }).click();
      await expect(page.getByRole("table")).toBeVisible();
      await expectUsable(page, "idea");
    });
  });
}
