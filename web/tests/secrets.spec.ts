// Tests that a secret does not come back after Clear, or after the user has left the page.

import { chromium, expect, type Page } from "@playwright/test";
import { Form, getFixturePath, servePage, test } from "./support.ts";

/** Returns the text of every field of the two forms and their results, joined together. */
function getAllFieldText(page: Page): Promise<string> {
  return page
    .locator("form :is(textarea, [type=password], [type=text])")
    .evaluateAll((fields: HTMLInputElement[]) => fields.map(({ value }) => value).join(""));
}

for (const name of ["Encrypt", "Decrypt"] as const) {
  test(`after Clear in ${name}, undo and redo restore nothing`, async ({ page }) => {
    const form = await new Form(page, name).open();
    const fields = await form.root
      .locator("textarea, [type=password]")
      .filter({ visible: true })
      .all();
    for (const field of fields) await field.pressSequentially("secret");
    await page.keyboard.press("Control+Z");
    await form.getButton("Clear").click();
    await expect(form.getButton("Clear")).toBeFocused();
    for (const field of fields) {
      for (const key of [
        "Control+Shift+Z",
        "Control+Z",
        "Control+Z",
        "Control+Shift+Z",
        "Control+Shift+Z",
      ]) {
        await field.press(key);
        expect(await getAllFieldText(page)).toBe("");
      }
    }
  });
}

test("switching to another app keeps everything, but Back restores nothing", async ({
  launchOptions,
}) => {
  const { pageUrl, stop } = await servePage();
  const ignoreDefaultArgs = ["--disable-back-forward-cache"];
  const browser = await chromium.launch({ ...launchOptions, ignoreDefaultArgs });
  const page = await browser.newPage();
  await page.goto(pageUrl);
  await (await new Form(page, "Encrypt").open()).fillText("source", "a draft");
  const decrypt = await new Form(page, "Decrypt").open();
  await decrypt.chooseFile("source", getFixturePath("inputs/message.piotp"));
  await decrypt.fillPassphrases("password");
  await decrypt.submit();

  // These are the events that a phone fires when another app comes to the front.
  await page.evaluate(() => {
    Object.defineProperty(document, "visibilityState", { value: "hidden", configurable: true });
    dispatchEvent(new Event("blur"));
    for (const type of ["visibilitychange", "freeze", "resume"])
      document.dispatchEvent(new Event(type));
  });
  expect(await getAllFieldText(page)).toBe("passwordmeet at noon\na draft");

  // Playwright loses track of a page that comes from the cache, so the page reports its own state.
  const session = await page.context().newCDPSession(page);
  const evaluate = async (expression: string) =>
    (await session.send("Runtime.evaluate", { expression })).result.value;
  await evaluate(
    `addEventListener("pageshow", ({ persisted }) => { window.isFromCache = persisted })`,
  );
  await page.goto(`${pageUrl}elsewhere`);
  await evaluate("history.back()");
  await expect.poll(() => evaluate("window.isFromCache").catch(() => undefined)).toBe(true);
  const fields = `[...document.querySelectorAll("form :is(textarea, [type=password])")]`;
  expect(await evaluate(`${fields}.map(({ value }) => value).join("")`)).toBe("");
  expect(await evaluate(`document.querySelectorAll(".result, .chosen").length`)).toBe(0);
  await browser.close();
  stop();
});
