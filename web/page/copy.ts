// The buttons that copy text to the clipboard.

import { createElement } from "./dom.ts";

/** How long a Copy button says "Copied", in milliseconds. */
const COPIED_LABEL_MS = 2000;

/**
 * Makes `button` copy the text of `textArea`, or `exactText` if that is given. A text area changes
 * the line ends of its text.
 *
 * The button says "Copied" for a moment. If the browser refuses to copy, the text is selected, and
 * a notice appears under the button.
 */
export function setUpCopyButton(
  button: HTMLElement,
  textArea: HTMLTextAreaElement,
  exactText?: string,
): void {
  const label = button.textContent;
  const notice = createElement(
    "p",
    "The browser does not let this page copy. The text is selected, for you to copy.",
  );
  notice.className = "notice";
  notice.role = "alert";
  button.onclick = async () => {
    notice.remove();
    try {
      await navigator.clipboard.writeText(exactText ?? textArea.value);
      button.textContent = "Copied";
      setTimeout(() => button.replaceChildren(label), COPIED_LABEL_MS);
    } catch {
      textArea.focus({ preventScroll: true });
      textArea.select();
      button.after(notice);
      notice.scrollIntoView({ block: "nearest" });
    }
  };
}
