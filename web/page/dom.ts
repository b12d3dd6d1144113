// Helpers that find and create elements. They insert strings only as text, never as HTML.

/** Returns the first element that matches `selector`. Throws unless it is an `elementClass`. */
export function findElementAs<T extends HTMLElement>(
  parent: ParentNode,
  selector: string,
  elementClass: new () => T,
): T {
  const element = parent.querySelector(selector);
  if (!(element instanceof elementClass)) throw new Error(`the page has no ${selector}`);
  return element;
}

/** Returns the first HTML element that matches `selector`. Throws if there is none. */
export function findElement(parent: ParentNode, selector: string): HTMLElement {
  return findElementAs(parent, selector, HTMLElement);
}

/** Returns a new copy of the element inside the `<template>` that has this `id`. */
export function cloneTemplate(id: string): HTMLElement {
  const { content } = findElementAs(document, `template#${id}`, HTMLTemplateElement);
  return findElement(document.importNode(content, true), "*");
}

/** Returns a new element with the given tag and children. A string becomes a text node. */
export function createElement(tag: string, ...children: (Node | string)[]): HTMLElement {
  const element = document.createElement(tag);
  element.append(...children);
  return element;
}

/** Sets the text of `element`. The element is hidden if the text is empty, and shown otherwise. */
export function setTextOrHide(element: HTMLElement, text = ""): void {
  element.textContent = text;
  element.hidden = text === "";
}

/** Returns an address from which a link can save `blob`, until `releaseSignal` is aborted. */
export function createDownloadUrl(blob: Blob, releaseSignal: AbortSignal): string {
  const url = URL.createObjectURL(blob);
  releaseSignal.addEventListener("abort", () => URL.revokeObjectURL(url));
  return url;
}
