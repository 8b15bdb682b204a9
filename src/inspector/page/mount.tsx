/** @jsxImportSource preact */
// The page inside an application's own.
import { render } from 'preact';
import { adoptLook } from '../../ui/index.js';
import type { Feed } from '../model.js';
import { App } from './app.js';
import style from './page.css';

/** Gives what removes it. A shadow root cannot be detached, so it goes on an element of our own. */
export function mountPage(element: Element, feed: Feed): () => void {
  const host = element.ownerDocument.createElement('div');
  const root = host.attachShadow({ mode: 'open' });
  adoptLook(root, style);
  element.append(host);
  render(<App feed={feed} />, root);
  return () => {
    render(null, root);
    host.remove();
  };
}
