// Helpers that operate the page as a user would, and that run the command-line program.
// The program is target/debug/pi-otp, unless `PI_OTP_PROGRAM` gives the path of another build.

import { type SpawnSyncReturns, spawnSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { test as base, expect, type Locator, type Page } from "@playwright/test";

const ROOT = resolve(import.meta.dirname, "../..");
export const PAGE_PATH = resolve(ROOT, "target/web/pi-otp.html");
export const PASSPHRASE = "correct horse battery";
/** Arguments that make the program read its passphrase from the environment variable KEY. */
export const KEY_ARGS = ["--passphrase-env", "KEY"];
/** The arguments of `KEY_ARGS`, plus the lowest Argon2 cost, so that encryption is fast. */
export const LOW_COST_KEY_ARGS = [...KEY_ARGS, "--kdf-memory", "1M", "--kdf-passes", "1"];

/** Returns the absolute path of the file `name` in fixtures/. */
export const getFixturePath = (name: string) => resolve(ROOT, "fixtures", name);
/** Returns the parsed test vectors from the JSON file `name` in fixtures/. */
export const readVectors = (name: string) => JSON.parse(readFileSync(getFixturePath(name), "utf8"));
/** The bytes 0 to 250, in order. */
const BYTE_CYCLE = Buffer.from(Array.from({ length: 251 }, (_, i) => i));
/** Returns `length` bytes that repeat the values 0 to 250, like the fixtures' plaintext. */
export const createPatternBytes = (length: number) => Buffer.alloc(length, BYTE_CYCLE);

/** Writes a file in the test's own directory, and returns its path. */
export function writeTestFile(name: string, contents: string | Buffer): string {
  const path = base.info().outputPath(name);
  writeFileSync(path, contents);
  return path;
}

/**
 * Runs the command-line program in the test's directory, with `input` on standard input and
 * `passphrase` in the variable KEY. Returns its status and output, also if the status is not 0.
 */
export function tryRunProgram(args: string[], input?: string | Buffer, passphrase = PASSPHRASE) {
  const path = process.env.PI_OTP_PROGRAM ?? resolve(ROOT, "target/debug/pi-otp");
  const options = {
    input,
    env: { KEY: passphrase },
    cwd: base.info().outputPath(),
    maxBuffer: 2 ** 31,
  };
  const result: SpawnSyncReturns<Buffer> = spawnSync(path, args, options);
  if (result.status === null) throw result.error ?? new Error(`killed by ${result.signal}`);
  return result;
}

/**
 * Runs the command-line program, with `input` on standard input and `passphrase` in the variable
 * KEY. Returns its standard output, and fails the test if the program fails.
 */
export function runProgram(args: string[], input?: string | Buffer, passphrase?: string): Buffer {
  const { status, stdout, stderr } = tryRunProgram(args, input, passphrase);
  expect(status, `${stderr}`).toBe(0);
  return stdout;
}

/** Returns `plaintext` as a sealed file that `PASSPHRASE` opens quickly. */
export const sealPlaintext = (plaintext: string | Buffer) =>
  runProgram(["encrypt", ...LOW_COST_KEY_ARGS], plaintext);

/**
 * Starts a web server that answers every request with the page. Returns its address, the paths that
 * have been requested, and a function that stops it.
 */
export async function servePage() {
  const requests: unknown[] = [];
  const server = createServer((request, response) => {
    requests.push(request.url);
    response.writeHead(200, { "Content-Type": "text/html" }).end(readFileSync(PAGE_PATH));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const pageUrl = `http://127.0.0.1:${(server.address() as AddressInfo).port}/`;
  return { pageUrl, requests, stop: () => server.close().closeAllConnections() };
}

/** Drops the files at `paths` on the middle of `target`, or else on the page's margin. */
export async function dropFiles(page: Page, paths: string[], target?: Locator): Promise<void> {
  await target?.scrollIntoViewIfNeeded();
  const box = await target?.boundingBox();
  const [x, y] = box ? [box.x + box.width / 2, box.y + box.height / 2] : [5, 5];
  const session = await page.context().newCDPSession(page);
  const data = { items: [], files: paths, dragOperationsMask: 1 };
  for (const type of ["dragEnter", "dragOver", "drop"] as const) {
    await session.send("Input.dispatchDragEvent", { type, x, y, data });
  }
}

/** Operates the page's Decrypt or Encrypt form in a test. */
export class Form {
  /** The `<form>` element. */
  readonly root: Locator;
  /** The box that shows an error. */
  readonly error: Locator;
  /** The box that shows the output. */
  readonly result: Locator;

  constructor(
    readonly page: Page,
    private readonly name: "Decrypt" | "Encrypt",
  ) {
    this.root = page.getByRole("form", { name });
    this.error = this.root.getByRole("alert");
    this.result = this.root.locator(".result");
  }

  /** Clicks the navigation link to this form, and waits until the form is visible. */
  async open(): Promise<this> {
    await this.page.getByRole("link", { name: this.name }).click();
    await expect(this.root).toBeVisible();
    return this;
  }

  /** Returns the field whose `data-field` attribute is `name`. */
  getField(name: string): Locator {
    return this.root.locator(`[data-field=${name}]`);
  }

  /** Returns the form's button whose label is exactly `name`. */
  getButton(name: string): Locator {
    return this.root.getByRole("button", { name, exact: true });
  }

  /** Replaces the contents of the text area in `field` with `text`. */
  async fillText(field: string, text: string | Buffer): Promise<void> {
    await this.getField(field).locator("textarea").fill(`${text}`);
  }

  /** Returns the names of the files that are chosen in `field`. */
  getFileNames(field: string): Locator {
    return this.getField(field).locator(".chosen bdi");
  }

  /** Waits until `field` is visible, removes any file from it, and chooses the file at `path`. */
  async chooseFile(field: string, path: string): Promise<void> {
    await expect(this.getField(field)).toBeVisible();
    const removeButton = this.getField(field).getByRole("button", { name: /^Remove/ });
    while ((await removeButton.count()) > 0) await removeButton.first().click();
    await this.addFile(field, path);
  }

  /** Waits until `field` is visible, and chooses the file at `path` besides any that it has. */
  async addFile(field: string, path: string): Promise<void> {
    await expect(this.getField(field)).toBeVisible();
    await this.getField(field).locator("[type=file]").setInputFiles(path);
  }

  /** Fills the form's passphrase inputs with `texts`, in order. */
  async fillPassphrases(...texts: string[]): Promise<void> {
    const inputs = this.getField("passphrase").locator("input:not([type=checkbox])");
    for (const [i, text] of texts.entries()) await inputs.nth(i).fill(text);
  }

  /** Clicks the form's Decrypt or Encrypt button, and waits for a result or an error. */
  async submit(): Promise<void> {
    await this.getButton(this.name).click();
    await expect(this.result.or(this.error)).toBeVisible();
  }

  /** Expects that the form shows no error, and returns the text of its result. */
  async getResultText(): Promise<string> {
    await this.expectNoError();
    return this.result.getByRole("textbox", { name: /crypted text$/ }).inputValue();
  }

  /** Expects that the form shows no error, clicks `button`, and returns the downloaded file. */
  async saveResult(
    button = this.result.getByRole("link", { name: "Save" }),
  ): Promise<{ name: string; bytes: Buffer }> {
    await this.expectNoError();
    const downloadStarted = this.page.waitForEvent("download");
    await button.click();
    const download = await downloadStarted;
    return { name: download.suggestedFilename(), bytes: readFileSync(await download.path()) };
  }

  /**
   * Expects an error with this `title` whose text contains `details` and names no flag of the
   * program, and no result to save.
   */
  async expectError(title: string, details = ""): Promise<void> {
    await expect(this.result.or(this.error)).toBeVisible();
    expect(await this.error.getByRole("heading").allTextContents()).toEqual([title]);
    expect(await this.error.textContent()).toContain(details);
    expect(await this.error.textContent()).not.toMatch(/[\s'(]--?[a-zA-Z]/);
    expect(await this.root.locator("a, .result").count()).toBe(0);
  }

  private async expectNoError(): Promise<void> {
    expect(await this.error.allInnerTexts()).toEqual([]);
  }
}

/**
 * Playwright's `test`, with the page loaded and with the fixtures `decrypt` and `encrypt`. A test
 * also fails if the page makes a network request, stores data in the browser, or logs an error.
 */
export const test = base.extend<{ decrypt: Form; encrypt: Form }>({
  page: async ({ page, context }, use) => {
    const pageUrl = pathToFileURL(PAGE_PATH).href;
    const unexpectedEvents: string[] = [];
    context.on("request", (request) => {
      if (request.url() !== pageUrl && !request.url().startsWith("blob:")) {
        unexpectedEvents.push(request.url());
      }
    });
    page.on("console", (message) => {
      if (message.type() === "error") unexpectedEvents.push(message.text());
    });
    page.on("pageerror", (error) => unexpectedEvents.push(`${error}`));
    await page.goto(pageUrl);
    await use(page);
    expect(unexpectedEvents).toEqual([]);
    const stored = async () => [
      ...Object.keys({ ...localStorage, ...sessionStorage }),
      ...(await indexedDB.databases()),
      ...document.cookie,
    ];
    expect(await page.evaluate(stored)).toEqual([]);
  },
  decrypt: ({ page }, use) => use(new Form(page, "Decrypt")),
  encrypt: async ({ page }, use) => use(await new Form(page, "Encrypt").open()),
});
