/** @jsxImportSource preact */
// The page inside an application's own.
import { render } from 'preact';
import { adoptLook } from '../../ui/index.js';
import type { Feed } from '../model.js';
import { App } from './app.js';
import style from './page.css';
import { ShownIn } from './use-polling.js';

/** From outside a shadow root its input looks like a `div`, so the application would take typing for its shortcuts. */
function keepTyping(event: Event): void {
  const { target, key, altKey, ctrlKey, metaKey } = event as KeyboardEvent;
  const isTyping = (target as Element).matches('input') && !(altKey || ctrlKey || metaKey);
  if (isTyping && key !== 'Escape' && key !== 'Tab') event.stopPropagation();
}

/** Gives what removes it. A shadow root cannot be detached, so it goes on an element of our own. */
export function mountPage(element: Element, feed: Feed): () => void {
  const host = element.ownerDocument.createElement('div');
  const root = host.attachShadow({ mode: 'open' });
  adoptLook(root, style);
  for (const type of ['keydown', 'keypress']) root.addEventListener(type, keepTyping);
  element.append(host);
  render(
    <ShownIn.Provider value={element.ownerDocument}>
      <App feed={feed} inUrl={false} />
    </ShownIn.Provider>,
    root,
  );
  return () => {
    render(null, root);
    host.remove();
  };
}
