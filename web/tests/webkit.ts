// Helpers that operate the page in WebKitGTK, which has the same engine as Safari. Playwright
// cannot drive that browser, so they use WebDriver. They need the Debian packages
// procps, webkit2gtk-driver and xvfb.

import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readFileSync, statSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { test as base, expect } from "@playwright/test";
import { Builder, By, until, type WebDriver, type WebElement } from "selenium-webdriver";

/** How long to wait for an element to appear, in milliseconds. */
const TIMEOUT_MS = 120_000;
/** The name of the browser's home directory, which is in the test's directory. */
const HOME_DIRECTORY_NAME = "home";

/** Returns a port of this machine on which nothing is listening. */
async function findFreePort(): Promise<number> {
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

/** Operates the form that the page is showing. All elements are named by CSS selectors. */
export class WebKitPage {
  /** `processGroup` is the ID of the process group that contains the browser. */
  constructor(
    readonly driver: WebDriver,
    private readonly processGroup: number,
  ) {}

  /** Returns the ID of the process that runs the page, which is the newest one of its kind. */
  getPageProcessId(): number {
    return Number(
      execFileSync("pgrep", ["-n", "-g", `${this.processGroup}`, "-f", "WebKitWebProcess"]),
    );
  }

  /** Loads the page from `pageUrl`, and shows its Encrypt or Decrypt form. */
  async open(pageUrl: string, view: "encrypt" | "decrypt"): Promise<void> {
    await this.driver.get("about:blank");
    await this.driver.get(`${pageUrl}#${view}`);
  }

  /** Waits until the visible form contains an element that matches `selector`, and returns it. */
  find(selector: string): Promise<WebElement> {
    const located = until.elementLocated(By.css(`form:not([hidden]) ${selector}`));
    return this.driver.wait(located, TIMEOUT_MS);
  }

  async click(selector: string): Promise<void> {
    await (await this.find(selector)).click();
  }

  /** Types `text` into a field. For a file input, `text` is the path of the file to choose. */
  async type(selector: string, text: string): Promise<void> {
    await (await this.find(selector)).sendKeys(text);
  }

  /** Waits until `field` is visible, and chooses the file at `path` in it. */
  async chooseFile(field: string, path: string): Promise<void> {
    await this.type(`[data-field=${field}]:not([hidden]) [type=file]`, path);
    await this.find(`[data-field=${field}] .chosen`);
  }

  /** Submits the form, and returns the heading of its result or its error. */
  async submit(): Promise<string> {
    await this.click("[type=submit]");
    return (await this.find(":is(.result, .error) h2")).getText();
  }

  /** Returns the text of the result. */
  async getResultText(): Promise<string> {
    return (await this.find(".result > textarea")).getProperty("value");
  }

  /** Clicks what saves the file `name`, waits until it has `size` bytes, and returns them. */
  async save(name: string, size: number, selector = ".result a"): Promise<Buffer> {
    await this.click(selector);
    // The browser saves into its home directory, and does not tell WebDriver when it has finished.
    const path = base.info().outputPath(HOME_DIRECTORY_NAME, name);
    await expect.poll(() => statSync(path, { throwIfNoEntry: false })?.size).toBe(size);
    return readFileSync(path);
  }
}

/** Playwright's `test`, with the fixture `webkit`: a new browser on a virtual screen. */
export const test = base.extend<{ webkit: WebKitPage }>({
  // biome-ignore lint/correctness/noEmptyPattern: Playwright parses this pattern for fixtures
  webkit: async ({}, use) => {
    const port = await findFreePort();
    const driverUrl = `http://127.0.0.1:${port}`;
    // Xvfb chooses a free display itself, so that two tests can start at the same time.
    const screen = spawn("Xvfb", ["-displayfd", "1", "-nolisten", "tcp"], {
      stdio: ["ignore", "pipe", "ignore"],
    });
    const [display] = await once(screen.stdout, "data");
    const home = base.info().outputPath(HOME_DIRECTORY_NAME);
    mkdirSync(home);
    const env = {
      PATH: process.env.PATH,
      HOME: home,
      DISPLAY: `:${Number(`${display}`)}`,
    };
    const server = spawn("WebKitWebDriver", ["--host=127.0.0.1", `--port=${port}`], {
      env,
      stdio: "ignore",
      detached: true,
    });
    try {
      await expect(() => fetch(`${driverUrl}/status`)).toPass({ timeout: TIMEOUT_MS });
      const driver = await new Builder()
        .disableEnvironmentOverrides()
        .usingServer(driverUrl)
        .withCapabilities({ browserName: "MiniBrowser" })
        .build();
      await driver.manage().setTimeouts({ script: TIMEOUT_MS });
      await use(new WebKitPage(driver, Number(server.pid)));
      await driver.quit();
    } finally {
      // The negative number names the process group, which includes the browser.
      if (server.pid) process.kill(-server.pid);
      screen.kill();
    }
  },
});
