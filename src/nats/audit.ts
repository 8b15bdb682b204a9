// Checks the streams and consumers that an operator made. What can never deliver throws; what may lose events is told.
import type { ConsumerInfo, StreamConfig, StreamInfo } from '@nats-io/jetstream';
import type { Receiver } from '../remote/index.js';
import { DEAD_KINDS, type Store } from './store.js';
import { covers, eventSubject } from './subjects.js';

type Risk = [applies: unknown, problem: string, fix: string];

function risksOf(what: string, risks: Risk[]): Error[] {
  return risks.filter(([applies]) => applies).map(([, problem, fix]) => new Error(`${what} ${problem}: ${fix}.`));
}

export function holds({ subjects }: StreamConfig, subject: string): boolean {
  return !!subjects?.some((pattern) => covers(pattern, subject));
}

/** Gives the ways in which the two streams may lose what this link sends or receives. */
export async function auditStreams(
  store: Store,
  receiver: Receiver,
  events: StreamInfo,
  dead: StreamInfo,
): Promise<Error[]> {
  const { prefix, replicas = 1 } = store.options;
  const lacks = ({ name }: StreamConfig, subject: string): Error =>
    new Error(`The stream ${name} does not hold ${subject}: add that subject to it, or give another \`stream\`.`);
  const { config } = events;

  // One that is fed by other streams needs no subjects of its own.
  const isFed = config.mirror ?? config.sources?.length;
  const all = eventSubject(prefix, '>');
  const isOurs = config.subjects?.some(
    (pattern) => covers(all, pattern) || covers(pattern, all) || pattern.startsWith('*.'),
  );
  if (!isOurs && !isFed) throw lacks(config, all);
  for (const name of receiver.events) {
    if (!isFed && !holds(config, eventSubject(prefix, name))) throw lacks(config, eventSubject(prefix, name));
  }
  for (const subject of receiver.sends?.map((name) => eventSubject(prefix, name)) ?? []) {
    if (!holds(config, subject)) {
      if (!(await store.api.isHeld(subject))) throw lacks(config, subject);
    } else if (config.sealed || config.no_ack) {
      const setting = config.sealed ? 'is sealed' : 'has no_ack';
      throw new Error(`The stream ${config.name} ${setting}, so it confirms no send: use a stream without that.`);
    }
  }

  const common = ({ storage, num_replicas, max_msgs_per_subject, discard_new_per_subject }: StreamConfig): Risk[] => [
    [
      String(storage) === 'memory' && num_replicas < 2,
      'is in the memory of one server, and lost when that stops',
      'use file storage',
    ],
    [num_replicas < replicas, `has ${num_replicas} replicas, and not ${replicas}`, 'raise its num_replicas'],
    [
      max_msgs_per_subject > 0 && !discard_new_per_subject,
      'has max_msgs_per_subject, so newer messages of a class push out older ones',
      'set it to -1',
    ],
  ];
  const risks = risksOf(`The stream ${config.name}`, common(config));
  if (!receiver.events.length) return risks;

  const missing = DEAD_KINDS.find((kind) => !holds(dead.config, store.subject(kind, '>')));
  if (missing) throw lacks(dead.config, `${prefix}.${missing}.>`);
  const { name, retention, max_age, max_msgs, max_bytes, discard } = dead.config;
  return risks.concat(
    risksOf(`The stream ${name}`, [
      ...common(dead.config),
      [
        String(retention) === 'interest',
        'has interest retention, so it drops each dead letter at once',
        'make it again with limits retention',
      ],
      [max_age, 'has a max_age, so dead letters expire', 'set it to 0'],
      [
        (max_msgs > 0 || max_bytes > 0) && String(discard) === 'old',
        'drops the oldest dead letters when it is full',
        'set its discard to new',
      ],
    ]),
  );
}

/** Gives the ways in which a consumer may lose the events of `subject`. */
export function auditConsumer(
  { name, stream_name: stream, config }: ConsumerInfo,
  subject: string,
  streamConfig: StreamConfig,
): Error[] {
  const what = `The consumer ${name} of ${stream}`;
  const filters = config.filter_subjects ?? [config.filter_subject || '>'];
  const remake = 'delete it, and the link makes its own';
  const [refusal] = risksOf(what, [
    // Its name does not hold the prefix, so it may be that of another one.
    [
      !filters.some((filter) => covers(filter, subject)),
      `does not read ${subject}`,
      'give each prefix a `stream` of its own',
    ],
    [config.deliver_subject, 'is a push consumer, and a link pulls', remake],
    [config.headers_only, 'has headers_only, so it delivers no data', remake],
    [
      String(streamConfig.retention) === 'workqueue' && !filters.every((filter) => covers(subject, filter)),
      `reads more than ${subject}, and would take other work from the queue`,
      remake,
    ],
  ]);
  if (refusal) throw refusal;
  const policy = String(config.ack_policy);
  return risksOf(what, [
    [policy !== 'explicit', `has the ack_policy ${policy}, so an event that fails may never come back`, remake],
    [
      (config.max_deliver ?? -1) > 0,
      `has max_deliver ${config.max_deliver}, after which an event is dropped without a dead letter`,
      'set it to -1',
    ],
  ]);
}
