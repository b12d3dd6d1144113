// Puts the WebAssembly module, the scripts and the style sheet into one HTML file. The file gets a
// Content Security Policy that allows only this code, and no network access.

import { createHash } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { buildSync } from "esbuild";

/** The finished page must be smaller than this number of bytes. */
const PAGE_SIZE_LIMIT = 2_000_000;

/**
 * Returns the text of a script or style sheet, bundled with all that it imports. The text is not
 * minified, so that users can read the page's source.
 * @param {string} entry The name of the file in `page/`.
 * @param {Record<string, string>} constants Values for the script's `declare const` names.
 * @returns {string}
 */
function bundleEntry(entry, constants = {}) {
  const { outputFiles } = buildSync({
    entryPoints: [`page/${entry}`],
    bundle: true,
    write: false,
    charset: "utf8",
    target: "es2022",
    define: Object.fromEntries(
      Object.entries(constants).map(([name, value]) => [name, JSON.stringify(value)]),
    ),
  });
  return outputFiles.map(({ text }) => text).join("");
}

/**
 * Returns the Content Security Policy source that allows an inline script or style with this text.
 * @param {string} text
 * @returns {string}
 */
function formatHashSource(text) {
  return `'sha256-${createHash("sha256").update(text).digest("base64")}'`;
}

const wasm = readFileSync("../target/web/module/pi_otp_web_bg.wasm");
const script = bundleEntry("main.ts", {
  WORKER_SCRIPT: bundleEntry("worker.ts"),
  WASM_GZIP_BASE64: gzipSync(wasm, { level: 9 }).toString("base64"),
});
const style = bundleEntry("style.css");
const policy = [
  "default-src 'none'",
  `script-src ${formatHashSource(script)} 'wasm-unsafe-eval'`,
  `style-src ${formatHashSource(style)}`,
  "worker-src blob:",
  "img-src data:",
  "base-uri 'none'",
  "form-action 'none'",
];
const version = readFileSync("../Cargo.toml", "utf8").match(/^version = "(.*)"/m)?.[1];

const page = readFileSync("page/index.html", "utf8")
  .replace("@POLICY@", policy.join("; "))
  .replace("@VERSION@", `${version}`)
  .replace("<!--STYLE-->", () => `<style>${style}</style>`)
  .replace("<!--SCRIPT-->", () => `<script>${script}</script>`);
const bytes = Buffer.byteLength(page);
if (bytes >= PAGE_SIZE_LIMIT)
  throw new Error(`the page has ${bytes} bytes, and must be under 2 MB`);
writeFileSync("../target/web/pi-otp.html", page);
console.log(`target/web/pi-otp.html: ${bytes} bytes`);
