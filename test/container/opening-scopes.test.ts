import 'reflect-metadata';
import { Lifecycle } from 'tsyringe';
import { registerEventAggregator, Subscribe } from 'tsyringe-event-aggregator';
import { scopeOf as recordOf } from '../../src/internal/scopes.js';
import { newContainer, Ping, scopeOf } from '../support/bus.js';

test.each(['before', 'after'])(
  'a scope takes on no listed class until it needs one, where those were registered %s their root was made',
  (when) => {
    const heardBy: object[] = [];
    class Session {
      @Subscribe(Ping) hear() {
        heardBy.push(this);
      }
    }
    const top = newContainer();
    const register = () => top.register(Session, Session, { lifecycle: Lifecycle.ContainerScoped });
    if (when === 'before') register();
    const root = top.createChildContainer();
    if (when === 'after') register();
    registerEventAggregator(root, { subscribers: [Session] });

    const scopes = [scopeOf(root), scopeOf(root)];
    expect(scopes.map(({ bus }) => recordOf(bus).ownEntries())).toEqual([[], []]);
    const sessions = scopes.map(({ container }) => container.resolve(Session));
    for (const { bus } of scopes) bus.publish(new Ping());
    expect([new Set(sessions).size, heardBy.map((each) => sessions.indexOf(each as Session))]).toEqual([2, [0, 1]]);
  },
);
