/** @jest-environment jsdom */
import { render } from '@testing-library/react';
import { Ping, Pong } from '../support/bus.js';
import { HTML, page } from './page.js';
import { forbidWarnings, live, modes, settle, setUp } from './support.js';

forbidWarnings();

test.each(modes)("in %s hydration keeps the server's elements, and then subscribes once", async (_, Mode) => {
  const { container, bus, publish, log } = setUp();
  const element = document.body.appendChild(document.createElement('div'));
  element.innerHTML = HTML;
  const paragraph = element.querySelector('p')!;
  publish(new Ping(5), { retain: true });

  const { unmount } = render(<Mode>{page(container)}</Mode>, {
    container: element,
    hydrate: true,
    onRecoverableError: (error) => log.push(error),
  });
  await settle();
  publish(new Pong(7));
  expect([paragraph.isConnected, paragraph.textContent, log]).toEqual([true, 'Title 5 7', []]);
  expect(live(bus)).toEqual(['Pong', 'Ask', 'Poll']);
  unmount();
  expect(live(bus)).toEqual([]);
});
