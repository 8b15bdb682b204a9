import { Suspense, useState } from 'react';
import type { DependencyContainer } from 'tsyringe';
import { Subscribe } from 'tsyringe-event-aggregator';
import { BusProvider, useHandle, useRetained, useSubscribe, useViewModel } from 'tsyringe-event-aggregator/react';
import { Ask, Ping, Poll, Pong } from '../support/bus.js';

class Model {
  readonly title = 'Title';

  @Subscribe(Poll)
  vote() {}
}

function Content() {
  const [pong, setPong] = useState(0);
  useSubscribe(Pong, ({ n }) => setPong(n));
  useHandle(Ask, () => pong);
  return <p>{`${useViewModel(Model).title} ${useRetained(Ping)?.n ?? '-'} ${pong}`}</p>;
}

/** Uses every hook, for rendering on a server and hydrating. */
export const page = (container: DependencyContainer) => (
  <BusProvider container={container}>
    <Suspense>
      <Content />
    </Suspense>
  </BusProvider>
);

/** What the server sends. */
export const HTML = '<!--$--><p>Title - 0</p><!--/$-->';
