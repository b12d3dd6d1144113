// Tests that the page gives the known answers for the files in fixtures/.

import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { expect } from "@playwright/test";
import { bech32 } from "bech32";
import { createPatternBytes, getFixturePath, readVectors, test, writeTestFile } from "./support.ts";

/** Returns the pool of the test vectors: the SHA-256 hashes of "pool" and a 32-bit counter. */
function buildTestPool(): Buffer {
  const hash = (i: number) => {
    const index = Buffer.from(i.toString(16).padStart(8, "0"), "hex");
    return createHash("sha256").update("pool").update(index).digest();
  };
  return Buffer.concat(Array.from({ length: 16_392 }, (_, i) => hash(i)));
}

const { keys, files } = readVectors("recipients.json");

/** Returns the text of the test vectors' secret key `name`: "x25519", "hybrid" or "ssh". */
function getIdentityText(name: string): string {
  if (name === "ssh") return readFileSync(getFixturePath("keys/ssh.key"), "utf8");
  const words = bech32.toWords(Buffer.from(keys[name].seed, "hex"));
  return bech32.encode(`age-secret-key-${name === "hybrid" ? "pq-" : ""}`, words).toUpperCase();
}

for (const { file, passphrases, pool, length } of readVectors("sealed.json")) {
  test(file, async ({ decrypt }) => {
    await decrypt.chooseFile("source", getFixturePath(file));
    await decrypt.fillPassphrases(...passphrases);
    if (pool !== "pi") await decrypt.chooseFile("pool", writeTestFile("pool", buildTestPool()));
    await decrypt.submit();
    expect((await decrypt.saveResult()).bytes).toEqual(createPatternBytes(length));
  });
}

/** The title of the error that the page shows for each `verdict` in recipients.json. */
const ERROR_TITLES: Record<string, string> = {
  "wrong key": "This secret key does not open it",
  damaged: "It is damaged",
  unsupported: "This needs a later version of pi-otp",
};

/** Files for recipients that pi-otp itself wrote, described like those in recipients.json. */
const written = [
  { file: "written/version2.piotp", identities: ["x25519", "hybrid", "ssh"], length: 20_000 },
  { file: "written/version2.txt", identities: ["x25519", "hybrid", "ssh"], length: 100 },
];

for (const { file, identities, length, verdict } of [...files, ...written]) {
  test(file, async ({ decrypt }) => {
    await decrypt.chooseFile("source", getFixturePath(file));
    await expect(
      decrypt.error.or(decrypt.getField("identity")).filter({ visible: true }),
    ).toBeVisible();
    // If the page has rejected the header already, it does not ask for an identity.
    const isHeaderRefused = (await decrypt.error.count()) > 0;
    for (const name of isHeaderRefused ? [] : identities) {
      await decrypt.fillText("identity", getIdentityText(name));
      await decrypt.submit();
      if (!verdict) expect((await decrypt.saveResult()).bytes).toEqual(createPatternBytes(length));
    }
    if (verdict) await decrypt.expectError(`${ERROR_TITLES[verdict]}`);
    else await expect(decrypt.result).toContainText("could have written this");
  });
}

test("armor that mail or chat has changed still decrypts, pasted or as a file", async ({
  decrypt,
}) => {
  await decrypt.fillPassphrases("password");
  const mails = ["quoted_printable.eml", "text_and_html.eml", "html_only.eml", "word_joiner.txt"];
  for (const name of mails) {
    await decrypt.fillText("source", readFileSync(getFixturePath(`inputs/${name}`)));
    await decrypt.submit();
    expect(await decrypt.getResultText(), name).toBe("meet at noon\n");
  }
  for (const name of [...mails, "dashes_in_windows_1252.txt", "message.piotp"]) {
    await decrypt.chooseFile("source", getFixturePath(`inputs/${name}`));
    await decrypt.submit();
    expect(await decrypt.getResultText(), name).toBe("meet at noon\n");
  }
});
