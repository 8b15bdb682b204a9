// eslint-disable-next-line @typescript-eslint/triple-slash-reference -- A wildcard module cannot be imported.
/// <reference path="./css.d.ts" />
import look from './look.css';

/** Styles a document or a shadow root. A constructed sheet is no inline style, so a strict CSP allows it. */
export function adoptLook(root: Document | ShadowRoot, ownStyle: string): void {
  // A sheet serves only the window that made it, and the root may be in a frame or a pop-up.
  const view = (root.ownerDocument ?? root).defaultView ?? window;
  const sheet = new view.CSSStyleSheet();
  sheet.replaceSync(look + ownStyle);
  root.adoptedStyleSheets = [sheet];
}
