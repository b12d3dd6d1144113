// Tests that the page opens the new message of a reply, and never the quoted one.

import { expect } from "@playwright/test";
import {
  LOW_COST_KEY_ARGS,
  PASSPHRASE,
  runProgram,
  sealPlaintext,
  test,
  writeTestFile,
} from "./support.ts";

const encryptToArmor = (text: string) =>
  `${runProgram(["encrypt", "-a", ...LOW_COST_KEY_ARGS], text)}`;
const quoteLines = (text: string) => text.replace(/^(?=.)/gm, "> ");

/** Returns a saved mail whose text is `text`, and which has `attachment` as new.txt.piotp. */
function buildMail(text: string, attachment: Buffer): string {
  return [
    "From: ann@example.com\nContent-Type: multipart/mixed; boundary=b\n",
    `--b\nContent-Type: text/plain\n\n${text}`,
    "--b\nContent-Type: application/octet-stream; name=new.txt.piotp",
    `Content-Transfer-Encoding: base64\n\n${attachment.toString("base64")}\n--b--\n`,
  ].join("\n");
}

test("pasted text gives the message that is not quoted, and a repeat counts once", async ({
  decrypt,
}) => {
  const newArmor = encryptToArmor("new");
  await decrypt.fillPassphrases(PASSPHRASE);
  for (const text of [
    `${newArmor}\nAnn wrote:\n${quoteLines(encryptToArmor("old"))}`,
    newArmor + newArmor,
  ]) {
    await decrypt.fillText("source", text);
    await decrypt.submit();
    expect(await decrypt.getResultText()).toBe("new");
  }
});

test("a saved reply gives its attachment, and does not fall back to quoted armor", async ({
  decrypt,
}) => {
  const old = quoteLines(encryptToArmor("old"));
  await decrypt.fillPassphrases(PASSPHRASE);
  await decrypt.chooseFile(
    "source",
    writeTestFile("reply.eml", buildMail(old, sealPlaintext("new"))),
  );
  await decrypt.submit();
  expect(await decrypt.saveResult()).toEqual({ name: "new.txt", bytes: Buffer.from("new") });
  await decrypt.chooseFile(
    "source",
    writeTestFile("truncated.eml", buildMail(old, sealPlaintext("new").subarray(0, -1))),
  );
  await decrypt.submit();
  await decrypt.expectError("It is damaged");
});

test("a saved mail with unquoted armor and another attachment is rejected", async ({ decrypt }) => {
  await decrypt.chooseFile(
    "source",
    writeTestFile("two.eml", buildMail(encryptToArmor("one"), sealPlaintext("two"))),
  );
  await decrypt.expectError("There is more than one message here");
});

test("a message from a quotation in a saved mail has a warning", async ({ decrypt, page }) => {
  await decrypt.fillPassphrases(PASSPHRASE);
  const reply = `From: ann@example.com\n\n${quoteLines(encryptToArmor("old"))}`;
  await decrypt.chooseFile("source", writeTestFile("reply.eml", reply));
  await decrypt.submit();
  expect(await decrypt.getResultText()).toBe("old");
  await expect(page.getByText("the message comes from a quotation")).toBeVisible();
});
