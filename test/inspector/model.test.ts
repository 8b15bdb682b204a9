import { trace } from 'tsyringe-event-aggregator/inspector';
import { Recording } from '../../src/inspector/recording.js';
import { compareWithModel, numRuns, timeLimitMs } from '../model/run.js';

test(
  'with a trace and the inspector on, the bus still agrees with the reference model',
  async () => {
    let [lines, sends] = [0, 0];
    await compareWithModel(
      (bus) => {
        // What both the served and the mounted inspector record with.
        const recording = new Recording(bus, { payloads: true });
        const subscriptions = [recording.recorder.subscription(), trace(bus, { print: () => void lines++ })];
        return () => {
          sends += [...recording.changes({ run: '', version: 0 }).sends].length;
          for (const { unsubscribe } of subscriptions) unsubscribe();
        };
      },
      { send: true, deliver: true },
    );
    expect(sends).toBeGreaterThan(numRuns);
    expect(lines).toBeGreaterThan(sends);
  },
  timeLimitMs,
);
