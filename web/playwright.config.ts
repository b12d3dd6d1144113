// The tests open the built page from a file:// URL, in the Chromium that is on PATH. Only
// webkit.spec.ts starts another browser.

import { execSync } from "node:child_process";
import { defineConfig } from "@playwright/test";

export default defineConfig({
  testDir: "tests",
  outputDir: "../target/web/test-results",
  reporter: "list",
  fullyParallel: true,
  workers: 2,
  forbidOnly: true,
  timeout: 300_000,
  expect: { timeout: 60_000 },
  use: {
    launchOptions: { executablePath: execSync("command -v chromium", { encoding: "utf8" }).trim() },
    permissions: ["clipboard-read", "clipboard-write"],
  },
});
