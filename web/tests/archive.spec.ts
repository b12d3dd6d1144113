// Tests of the list of files in a decrypted archive.

import { execFileSync } from "node:child_process";
import { linkSync, mkdirSync, readFileSync, symlinkSync, truncateSync } from "node:fs";
import { expect, type Locator } from "@playwright/test";
import {
  createPatternBytes,
  type Form,
  KEY_ARGS,
  LOW_COST_KEY_ARGS,
  PASSPHRASE,
  runProgram,
  sealPlaintext,
  test,
  writeTestFile,
} from "./support.ts";

const getTestPath = (name: string) => test.info().outputPath(name);
const getRows = (decrypt: Form): Locator =>
  decrypt.result.getByRole("list", { name: "Files" }).getByRole("listitem");

/** Runs GNU tar in the test's directory, and returns the archive that it creates from `args`. */
function buildTar(...args: string[]): Buffer {
  return execFileSync("tar", ["-c", ...args], {
    cwd: getTestPath(""),
    stdio: "pipe",
    maxBuffer: 2 ** 30,
  });
}

/** Decrypts `sealed`, as a file that is called photos.piotp. */
async function decryptArchive(decrypt: Form, sealed: Buffer): Promise<void> {
  await decrypt.chooseFile("source", writeTestFile("photos.piotp", sealed));
  await decrypt.fillPassphrases(PASSPHRASE);
  await decrypt.submit();
}

/** Saves the member that is listed as `path`, and returns the downloaded file. */
function saveMember(decrypt: Form, path: string) {
  return decrypt.saveResult(decrypt.getButton(`Save ${path}`));
}

test("a packed directory is listed, and each file or the whole tar can be saved", async ({
  decrypt,
}) => {
  mkdirSync(getTestPath("photos/2024"), { recursive: true });
  const photo = createPatternBytes(5e6);
  writeTestFile("photos/2024/Grüße.jpg", photo);
  writeTestFile("photos/empty", "");
  linkSync(writeTestFile("photos/notes.txt", "hello"), getTestPath("photos/same.txt"));
  symlinkSync("notes.txt", getTestPath("photos/shortcut"));
  const sealed = runProgram(["pack", "photos", ...LOW_COST_KEY_ARGS]);
  await decryptArchive(decrypt, sealed);
  await expect(getRows(decrypt)).toHaveText([
    "photos/2024/Grüße.jpg 5 MB Save",
    "photos/empty 0 bytes Save",
    "photos/notes.txt 5 bytes Save",
    "photos/same.txt 5 bytes Save",
    "photos/shortcut a link to notes.txt",
  ]);
  const saved = await saveMember(decrypt, "photos/2024/Grüße.jpg");
  expect([saved.name, saved.bytes.equals(photo)]).toEqual(["Grüße.jpg", true]);
  expect(await saveMember(decrypt, "photos/empty")).toEqual({
    name: "empty",
    bytes: Buffer.alloc(0),
  });
  expect(await saveMember(decrypt, "photos/same.txt")).toEqual({
    name: "same.txt",
    bytes: Buffer.from("hello"),
  });
  const whole = await decrypt.saveResult();
  expect(whole.name).toBe("photos.tar");
  expect(whole.bytes.equals(runProgram(["decrypt", ...KEY_ARGS], sealed))).toBe(true);
  await expect(decrypt.result).not.toContainText("incomplete");
});

test("a file after a member that is longer than the page reads ahead is found", async ({
  decrypt,
}) => {
  truncateSync(writeTestFile("MZ film", ""), 80e6);
  writeTestFile("notes", "hello");
  await decryptArchive(decrypt, sealPlaintext(buildTar("MZ film", "notes")));
  expect(`${(await saveMember(decrypt, "notes")).bytes}`).toBe("hello");
});

test("a hostile name is only text, and is not a path when it is saved", async ({
  decrypt,
  page,
}) => {
  const names = ["../../up", "<img src=x>\u202e\x1bgpj.exe", "a/..", `b${"long".repeat(5000)}.txt`];
  for (const i of names.keys()) writeTestFile(`${i}`, `file ${i}`);
  const transformArgs = names.map((name, i) => `--transform=s|^${i}$|${name}|`);
  await decryptArchive(
    decrypt,
    sealPlaintext(buildTar("-P", ...transformArgs, "0", "1", "2", "3")),
  );
  await expect(getRows(decrypt).locator("bdi")).toHaveText([
    "../../up",
    "<img src=x>__gpj.exe",
    "a/..",
    /^b[long]{119}…[long]{115}\.txt$/,
  ]);
  await expect(page.locator("img")).toHaveCount(0);
  expect(await saveMember(decrypt, "../../up")).toEqual({
    name: "up",
    bytes: Buffer.from("file 0"),
  });
  expect(await saveMember(decrypt, "a/..")).toEqual({ name: "file", bytes: Buffer.from("file 2") });
});

test("of two members with one name, the last is listed, and a hard link keeps the first", async ({
  decrypt,
}) => {
  linkSync(writeTestFile("a", "old"), getTestPath("link"));
  writeTestFile("b", "newer");
  await decryptArchive(
    decrypt,
    sealPlaintext(buildTar("--transform=s|^b$|./a|", "a", "link", "b")),
  );
  await expect(getRows(decrypt)).toHaveText(["a 5 bytes Save", "link 3 bytes Save"]);
  expect(`${(await saveMember(decrypt, "a")).bytes}`).toBe("newer");
  expect(`${(await saveMember(decrypt, "link")).bytes}`).toBe("old");
});

for (const format of ["gnu", "pax"]) {
  test(`a sparse file in the ${format} format is saved with its holes`, async ({ decrypt }) => {
    // Six extents are more than fit into a header of the gnu format.
    const contents = Buffer.alloc(20e6);
    for (let i = 1; i <= 6; i++) contents.write(`extent ${i}`, i * 2.5e6);
    writeTestFile("dense", contents);
    execFileSync("cp", ["--sparse=always", getTestPath("dense"), getTestPath("disk")]);
    truncateSync(writeTestFile("huge", ""), 5e9);
    writeTestFile("last", "hello");
    const archive = buildTar("--sparse", `--format=${format}`, "disk", "huge", "last");
    expect(archive.length).toBeLessThan(1e6);
    await decryptArchive(decrypt, sealPlaintext(archive));
    await expect(getRows(decrypt)).toHaveText([
      "disk 20 MB Save",
      /^huge 5 GB, too large/,
      "last 5 bytes Save",
    ]);
    expect(
      (await saveMember(decrypt, "disk")).bytes.equals(readFileSync(getTestPath("disk"))),
    ).toBe(true);
    expect(`${(await saveMember(decrypt, "last")).bytes}`).toBe("hello");
  });
}

test("of a tar that cannot be read to its end, the whole files and the tar are offered", async ({
  decrypt,
}) => {
  writeTestFile("first", "hello");
  writeTestFile("second", createPatternBytes(5000));
  const intact = buildTar("first", "second");
  for (const [archive, reason, names] of [
    [intact.subarray(0, 3000), "truncated", ["first"]],
    [Buffer.from(intact).fill("x", 1024, 1030), "damaged", ["first"]],
    [Buffer.concat([intact, intact]), "more data follows", ["first", "second"]],
  ] as const) {
    await decryptArchive(decrypt, sealPlaintext(archive));
    await expect(decrypt.result.getByRole("list", { name: "Warnings" })).toContainText(
      RegExp(`incomplete.*${reason}`),
    );
    await expect(getRows(decrypt).locator("bdi")).toHaveText([...names]);
    expect(await decrypt.saveResult()).toEqual({ name: "photos.tar", bytes: archive });
  }
});

test("an archive with too many bytes of names is listed in part, and says so", async ({
  decrypt,
}) => {
  const names = Array.from({ length: 700 }, (_, i) => `${i}`);
  for (const name of names) writeTestFile(name, "");
  await decryptArchive(
    decrypt,
    sealPlaintext(buildTar(`--transform=s|$|${"x".repeat(100_000)}|`, ...names)),
  );
  await expect(decrypt.result).toContainText("more names than this page can list");
  await expect(decrypt.result.getByRole("status")).toHaveText(/^6\d\d files/);
});

test("a file of zeros is not detected as an archive", async ({ decrypt }) => {
  await decryptArchive(decrypt, sealPlaintext(Buffer.alloc(10_240)));
  expect((await decrypt.saveResult()).name).toBe("photos");
});

test("in an archive of 10,000 files, a file can be found and saved", async ({ decrypt }) => {
  mkdirSync(getTestPath("many"));
  for (let i = 0; i < 10_000; i++) writeTestFile(`many/IMG_${i}.txt`, `number ${i}`);
  await decryptArchive(decrypt, runProgram(["pack", "many", ...LOW_COST_KEY_ARGS]));
  await expect(decrypt.result.getByRole("status")).toHaveText("10,000 files, the first 100 shown");
  await decrypt.getButton("Show more").click();
  await expect(getRows(decrypt)).toHaveCount(200);
  await expect(getRows(decrypt).last()).toContainText("IMG_199.txt");
  const search = decrypt.result.getByLabel("Find a file");
  await search.fill("img_9876");
  await search.press("Enter");
  await expect(decrypt.result.getByRole("status")).toHaveText("1 of 10,000 files");
  expect(`${(await saveMember(decrypt, "many/IMG_9876.txt")).bytes}`).toBe("number 9876");
});
