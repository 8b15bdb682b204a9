import type { MessageContext } from '../index.js';
import { classNameOf } from '../internal/values.js';
import type { Known } from '../wire/catalog.js';
import { encodeMessage } from '../wire/encode.js';
import { sourceForGivenId, writeEnvelope } from '../wire/envelope.js';
import { storedMarks } from '../wire/stored-marks.js';
import type { Packet } from '../wire/transport.js';
import { entrances } from './entrances.js';
import type { LinkParts } from './link-parts.js';
import type { Packing, SharedSend } from './linked-bus.js';
import { listedMetadata, withoutServices } from './trust.js';

/** Makes the packets of one class of one link. */
export class Packer {
  /** With the catalog, all that a packet depends on beside its send. Unset if the transport needs packets of its own. */
  private readonly format: string | undefined;

  constructor(
    private readonly link: LinkParts,
    private readonly known: Known,
    /** Whether its source leaves the message unhandled, and so may get it back. */
    private readonly loopback: boolean,
  ) {
    const { plan, transport } = link;
    if (!transport.sharesPackets) return;
    this.format = JSON.stringify([
      transport.service,
      plan.trusted,
      plan.metadata,
      plan.maxBytes,
      plan.takesAttachments,
      loopback,
    ]);
  }

  pack(message: object, context: MessageContext): Packet {
    return this.encode(message, context, context.id || this.link.linked.newId());
  }

  /**
   * The send gets one id on all links, and is encoded once for all that would encode it alike. If that fails, it fails
   * for the first of them, and the others get nothing: ten thousand sockets must not make ten thousand failures.
   */
  packShared(message: object, context: MessageContext, shared: SharedSend): Packet | undefined {
    const { format } = this;
    const { catalog } = this.link.plan;
    const id = (shared.id ??= context.id || this.link.linked.newId());
    if (!format) return this.encode(message, context, id);
    const earlier = shared.packings.find((each) => each.catalog === catalog && each.format === format);
    if (earlier) return earlier.packet;
    const packing: Packing = { catalog, format, packet: undefined };
    shared.packings.push(packing);
    return (packing.packet = this.encode(message, context, id));
  }

  private encode(message: object, context: MessageContext, id: string): Packet {
    const { known, loopback } = this;
    const { plan, transport, linked, linkNumber } = this.link;
    const { name, type, isCommand } = known;
    if (plan.catalog.of(message) !== known) {
      throw new TypeError(
        `${classNameOf(message)} extends ${type.name}, but cannot cross as one: give it a @Message name, and list it in \`send\`.`,
      );
    }
    const { data, notes, attachments } = encodeMessage(plan.catalog, message, known, plan);
    const entrance = entrances.get(message);
    const places = entrance && [...(entrance.via ?? []), entrance.source];
    const source = linked.source(transport.service);
    const payload = writeEnvelope(
      {
        type: name,
        id,
        source: context.id ? sourceForGivenId(source, name) : source,
        time: now(),
        data,
        notes,
        attachments,
        channel: context.channel,
        metadata: listedMetadata(context.metadata, plan.metadata),
        via: places && !plan.trusted ? withoutServices(places) : places,
        loopback,
        stored: plan.trusted ? storedMarks.get(message) : undefined,
        link: linked.size > 1 && !transport.sharesPackets ? `link-${linkNumber}` : undefined,
      },
      plan.maxBytes,
    );
    const packet = isCommand ? { name, id, payload, timeoutMs: plan.requestTimeoutMs } : { name, id, payload };
    return attachments ? { ...packet, attachments } : packet;
  }
}

let [lastMs, lastTime] = [0, ''];

/** Writing the time takes as long as encoding a small event, so it is done once for each millisecond. */
function now(): string {
  const ms = Date.now();
  if (ms !== lastMs) [lastMs, lastTime] = [ms, new Date(ms).toISOString()];
  return lastTime;
}
