// The map as boxes and arrows. A handler that also sends is one box, so a flow reads as a chain.
import { at, type EventMap, type Handler, type Message, type Problem } from '../analysis/model.js';
import type { Endpoint } from '../scan/facts.js';
import { describeMessage, durableName, notesOn, remarkOn, summarize } from './words.js';

export interface GraphNode {
  readonly id: number;
  readonly name: string;
  readonly kind: Message['kind'] | 'notice' | 'code';
  description: string;
  readonly place: string;
  /** The name under which it is stored or sent: that of `@Message`, or of a durable handler. */
  alias?: string;
  durable?: boolean;
  /** What stands in place of a message's handlers. */
  readonly remark?: string;
  /** The part of this package that sends it. */
  readonly sentBy?: string;
  /** That of its worst problem. */
  severity?: Problem['severity'];
}

export interface GraphEdge {
  readonly from: number;
  readonly to: number;
  /** Whether the handler subscribes to a base class of the message. */
  readonly inherited: boolean;
  /** Whether no send of the message reaches the handler. */
  broken: boolean;
  readonly sites: { readonly place: string; readonly notes: string; readonly channel: string }[];
}

export interface GraphProblem extends Pick<Problem, 'severity' | 'code' | 'text'> {
  readonly place: string;
  readonly nodes: readonly number[];
}

export interface Graph {
  readonly summary: string;
  /** Each stands at the index of its id. */
  readonly nodes: readonly GraphNode[];
  readonly edges: readonly GraphEdge[];
  readonly problems: readonly GraphProblem[];
}

export function toGraph(map: EventMap): Graph {
  const nodes = map.messages.map((message, id): GraphNode => ({
    id,
    name: message.name,
    kind: message.type?.notice ? 'notice' : message.kind,
    description: describeMessage(message),
    place: at(message),
    alias: message.type?.remote,
    remark: remarkOn(message),
    sentBy: message.type?.sentBy,
  }));
  const messageIds = new Map(map.messages.map((message, id) => [message, id]));

  // By routine and then by name: several subclasses may inherit one method.
  const codeIds = new Map<string, Map<string, number>>();
  const codeId = (endpoint: Endpoint, description: string): number => {
    const { routine, name } = endpoint;
    const ids = codeIds.get(routine) ?? new Map<string, number>();
    if (!ids.has(name)) {
      codeIds.set(routine, ids.set(name, nodes.length));
      nodes.push({ id: nodes.length, name, kind: 'code', description, place: at(endpoint) });
    }
    return ids.get(name)!;
  };

  const edges = new Map<string, GraphEdge>();
  const link = (from: number, to: number, endpoint: Endpoint & Partial<Handler>): void => {
    const key = `${from} ${to}`;
    if (!edges.has(key)) edges.set(key, { from, to, inherited: !!endpoint.via, broken: true, sites: [] });
    edges.get(key)!.broken &&= !!endpoint.unreached;
    edges.get(key)!.sites.push({ place: at(endpoint), notes: notesOn(endpoint), channel: endpoint.channel });
    const alias = durableName(endpoint);
    if (alias) Object.assign(nodes[to], { alias, durable: true, description: `handler, durable as ${alias}` });
  };
  const senderIds = (sender: Endpoint): number[] => [
    ...(codeIds.get(sender.routine)?.values() ?? [codeId(sender, 'sender')]),
  ];
  for (const [{ handlers }, id] of messageIds) for (const it of handlers) link(id, codeId(it, 'handler'), it);
  for (const [{ senders }, id] of messageIds)
    for (const it of senders) for (const from of senderIds(it)) link(from, id, it);

  const problems = map.problems.map((problem): GraphProblem => {
    const { severity, text, code, messages, culprits } = problem;
    const guilty = culprits.flatMap((it) => codeIds.get(it.routine)?.get(it.name) ?? senderIds(it));
    // Here the fault lies with the handlers alone.
    const concerned =
      code === 'unused-subscriber' || code === 'duplicate-durable-name'
        ? []
        : messages.map((message) => messageIds.get(message)!);
    const ids = [...new Set([...concerned, ...guilty])];
    // Errors come first, so the worst one marks the node.
    for (const id of ids) nodes[id].severity ??= severity;
    return { severity, code, text, place: at(problem), nodes: ids };
  });
  return { summary: summarize(map), nodes, edges: [...edges.values()], problems };
}
