// The fields in which passphrases are typed.

import { findElementAs } from "./dom.ts";
import { UserError } from "./error.ts";

/**
 * Sets up the password inputs and the "Show what I type" checkbox in `container`, and returns the
 * inputs. A paste of several lines is rejected, and `showError` is called with the reason.
 */
export function setUpPassphraseInputs(
  container: HTMLElement,
  showError: (error: UserError) => void,
): HTMLInputElement[] {
  const inputs = [...container.querySelectorAll<HTMLInputElement>("[type=password]")];
  const checkbox = findElementAs(container, ".show", HTMLInputElement);
  checkbox.oninput = (event) => {
    // The form clears its error on any input event, but this one changes no value.
    event.stopPropagation();
    for (const input of inputs) input.type = checkbox.checked ? "text" : "password";
  };
  // Browsers join pasted lines in different ways, so the passphrase would depend on the browser.
  container.onpaste = (event) => {
    if (/[\r\n]\s*\S/.test(event.clipboardData?.getData("text") ?? "")) {
      event.preventDefault();
      showError(new UserError("That has more than one line", "A passphrase is one.", "passphrase"));
    }
  };
  return inputs;
}
