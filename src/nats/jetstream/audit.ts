// Checks the streams and consumers that an operator made. What can never deliver throws; what may lose events is told.
import type { ConsumerInfo, StreamConfig } from '@nats-io/jetstream';
import type { Receiver } from '../../remote/index.js';
import { covers, eventSubject } from '../subjects.js';
import { Code, ignoring } from './errors.js';
import { DEAD_KINDS, type ServiceStreams, type StreamInfos } from './streams.js';

type Risk = [applies: unknown, problem: string, fix: string];

function risksOf(what: string, risks: Risk[]): Error[] {
  return risks.filter(([applies]) => applies).map(([, problem, fix]) => new Error(`${what} ${problem}: ${fix}.`));
}

export function holds({ subjects }: StreamConfig, subject: string): boolean {
  return !!subjects?.some((pattern) => covers(pattern, subject));
}

/** A stream stores a message under its transformed subject, for which no consumer of a link looks. */
function renaming({ subject_transform: transform }: StreamConfig, subjects: string[]): Risk {
  const from = transform?.src || '>';
  const renamed = transform?.dest && transform.dest !== from && subjects.find((subject) => covers(from, subject));
  return [renamed, `has a subject_transform that renames ${renamed}, so no link receives it`, 'remove the transform'];
}

/** Gives the ways in which the two streams may lose what this link sends or receives. */
export async function auditStreams(
  streams: ServiceStreams,
  receiver: Receiver,
  { events, dead }: StreamInfos,
): Promise<Error[]> {
  const { prefix, replicas = 1 } = streams.options;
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
      if (!(await streams.manager.streams.find(subject).catch(ignoring(Code.streamNotFound))))
        throw lacks(config, subject);
    } else if (config.sealed || config.no_ack) {
      const setting = config.sealed ? 'is sealed' : 'has no_ack';
      throw new Error(`The stream ${config.name} ${setting}, so it confirms no send: use a stream without that.`);
    }
  }

  const common = ({ storage, num_replicas, max_msgs_per_subject, discard_new_per_subject }: StreamConfig): Risk[] => [
    [
      storage === 'memory' && num_replicas < 2,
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
  const used = [...receiver.events, ...(receiver.sends ?? [])].map((name) => eventSubject(prefix, name));
  const risks = risksOf(`The stream ${config.name}`, [...common(config), renaming(config, used)]);
  if (!receiver.events.length) return risks;

  const missing = DEAD_KINDS.find((kind) => !holds(dead.config, streams.subject(kind, '>')));
  if (missing) throw lacks(dead.config, `${prefix}.${missing}.>`);
  const { name, retention, max_age, max_msgs, max_bytes, discard } = dead.config;
  return risks.concat(
    risksOf(`The stream ${name}`, [
      ...common(dead.config),
      renaming(
        dead.config,
        DEAD_KINDS.map((kind) => streams.subject(kind, '>')),
      ),
      [
        retention === 'workqueue',
        'is a work queue, so its dead letters cannot be read',
        'make it again with limits retention',
      ],
      [
        retention === 'interest',
        'has interest retention, so it drops each dead letter at once',
        'make it again with limits retention',
      ],
      [max_age, 'has a max_age, so dead letters expire', 'set it to 0'],
      [
        (max_msgs > 0 || max_bytes > 0) && discard === 'old',
        'drops the oldest dead letters when it is full',
        'set its discard to new',
      ],
    ]),
  );
}

/** Gives the ways in which a consumer may lose the events of `subject`. */
export function auditConsumer(
  { name, stream_name: stream, config, paused }: ConsumerInfo,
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
      streamConfig.retention === 'workqueue' && !filters.every((filter) => covers(subject, filter)),
      `reads more than ${subject}, and would take other work from the queue`,
      remake,
    ],
  ]);
  if (refusal) throw refusal;
  const policy = config.ack_policy;
  return risksOf(what, [
    [paused, `is paused until ${config.pause_until}, so nothing arrives`, 'resume it, or remove its pause_until'],
    [policy !== 'explicit', `has the ack_policy ${policy}, so an event that fails may never come back`, remake],
    [
      (config.max_deliver ?? -1) > 0,
      `has max_deliver ${config.max_deliver}, after which an event is dropped without a dead letter`,
      'set it to -1',
    ],
  ]);
}
