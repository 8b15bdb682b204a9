import 'reflect-metadata';
import ReconnectingSocket from 'partysocket/ws';
import { container, type InjectionToken } from 'tsyringe';
import { registerEventAggregator } from 'tsyringe-event-aggregator';
import { bridge, Reconnected, webSocketTransport } from 'tsyringe-event-aggregator/remote';
import { AddNote, CaughtUp, Disconnected, GetNotes, NoteAdded } from './messages.js';
import { Connection, Counter, Editor, Notes, type Panel, Status } from './panels.js';

const bus = registerEventAggregator(container);

const main = document.querySelector('main')!;

// The bus holds a panel weakly, so this is what keeps one alive. The listener below keeps the set: a variable that no
// live function uses is collected too, even at the top of a bundled module.
const panels = new Set<Panel>();

main.addEventListener('click', ({ target }) => {
  if (!(target instanceof Element) || !target.matches('.close')) return;
  const panel = [...panels].find(({ element }) => element.contains(target))!;
  panel.element.remove();
  panels.delete(panel);
});

function open(type: InjectionToken<Panel>): void {
  const panel = container.resolve(type);
  panels.add(panel);
  main.append(panel.element);
}

for (const type of [Connection, Editor, Notes, Counter, Status]) open(type);

async function catchUp(): Promise<void> {
  try {
    bus.publish(new CaughtUp(await bus.request(new GetNotes())));
  } catch {
    // The connection was lost, and the next one asks again.
    bus.publish(new Disconnected());
  }
}

const url = `ws://${location.host}`;
const socket = new ReconnectingSocket(url, [], { minReconnectionDelay: 500, maxReconnectionDelay: 3000 });
socket.addEventListener('close', () => bus.publish(new Disconnected()));
bus.subscribe(Reconnected, catchUp);
void bridge(bus, webSocketTransport(socket), { send: [AddNote, GetNotes], receive: [NoteAdded] }).then(catchUp);
