// The page's entry point. It sets up the three views: Decrypt, Encrypt, and The idea.

import { setUpDecrypt } from "./decrypt.ts";
import { findElement, findElementAs } from "./dom.ts";
import { setUpEncrypt } from "./encrypt.ts";
import { setUpFigure } from "./figure.ts";

/** Shows the view that the URL's fragment names, or else the first view, and hides the others. */
function showView(): void {
  const links = [...document.querySelectorAll<HTMLAnchorElement>("nav a")];
  const current = links.find((link) => link.hash === location.hash) ?? links[0];
  for (const link of links) {
    link.ariaCurrent = link === current ? "page" : null;
    findElement(document, `[data-view=${link.hash.slice(1)}]`).hidden = link !== current;
  }
  document.title = `${current?.text} · pi-otp`;
}

/**
 * Sets up the form of the view called `name`. When the user clears the form or leaves the page, an
 * unused copy replaces it. Emptying the fields would not be enough, because Undo and Back can bring
 * their text back.
 *
 * `setUp` adds the event handlers to a form. Its signal is aborted when that form is removed.
 */
function setUpForm(
  name: string,
  setUp: (form: HTMLFormElement, removalSignal: AbortSignal) => void,
): void {
  const form = findElementAs(document, `[data-view=${name}]`, HTMLFormElement);
  const unusedCopy = document.importNode(form, true);
  const removal = new AbortController();
  const replaceForm = (): void => {
    removal.abort();
    unusedCopy.hidden = form.hidden;
    form.replaceWith(unusedCopy);
    setUpForm(name, setUp);
  };
  setUp(form, removal.signal);
  form.addEventListener("reset", ({ defaultPrevented }) => {
    if (defaultPrevented) return;
    replaceForm();
    findElement(unusedCopy, "[type=reset]").focus();
  });
  // This event does not fire when the user only switches to another tab or app.
  addEventListener("pagehide", replaceForm, { signal: removal.signal });
}

setUpForm("decrypt", setUpDecrypt);
setUpForm("encrypt", setUpEncrypt);
setUpFigure(findElement(document, "[data-view=paper]"));
addEventListener("hashchange", showView);
showView();

// By default, a browser leaves the page to show a dropped file. Prevent that on the whole page.
for (const type of ["dragover", "drop"] as const) {
  document.addEventListener(type, (event) => {
    if (event.dataTransfer?.types.includes("Files")) event.preventDefault();
  });
}
