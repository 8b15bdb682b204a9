// What is kept from an untrusted peer, and what it is not believed about.
import { CLAIMED, type Envelope, type ReadEnvelope } from '../wire/envelope.js';

const SERVICE = /^urn:bus:[^:]*:/;

type Metadata = ReadEnvelope['metadata'];

/** Without a list, all of it crosses. */
export function listedMetadata(metadata: Metadata, keys: readonly string[] | undefined): Metadata {
  if (!keys) return metadata;
  return Object.fromEntries(keys.filter((key) => Object.hasOwn(metadata, key)).map((key) => [key, metadata[key]]));
}

/** The places that a message has been, without the names of services. The buses' ids still keep it out of a ring. */
export function withoutServices(via: readonly string[]): string[] {
  return via.filter((source) => SERVICE.test(source)).map((source) => source.replace(SERVICE, 'urn:bus::'));
}

/** The sources that a peer claims, marked with its link, so that it passes for no service and for no other peer. */
export function asClaimed({ source, via }: Envelope, link: string): Pick<Envelope, 'source' | 'via'> {
  const mark = (claim: string): string => `${CLAIMED}${link}.${claim.replace(SERVICE, '')}`;
  return { source: mark(source), via: via?.map(mark) };
}

/** What a peer is told in place of an error. */
export function concealed(id: string | undefined): Error {
  return new Error(`The command failed at the other end${id === undefined ? '' : `, which has reported it as ${id}`}.`);
}
