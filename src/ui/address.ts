// What a page shows is kept in its URL, so that Back, a reload and a shared link all lead to the same place.
import { useEffect, useRef, useState } from 'preact/hooks';

/** An empty string is the default of each. */
export type Address<Name extends string> = Readonly<Record<Name, string>>;
export type Go<Name extends string> = (change: Partial<Address<Name>>) => void;

interface AddressOptions<Name extends string> {
  readonly names: readonly Name[];
  /** Back goes through the changes of these, and not through each letter of a search. */
  readonly steps: readonly NoInfer<Name>[];
  /** A page inside an application's own leaves the URL to that application. */
  readonly inUrl: boolean;
}

export function useAddress<Name extends string>(options: AddressOptions<Name>): [Address<Name>, Go<Name>] {
  const { names, steps, inUrl } = options;
  function read(): Address<Name> {
    const parameters = new URLSearchParams(inUrl ? location.hash.slice(1) : '');
    return Object.fromEntries(names.map((name) => [name, parameters.get(name) ?? ''])) as Address<Name>;
  }
  const [address, setAddress] = useState(read);
  const latest = useRef(address);
  const show = (next: Address<Name>): void => setAddress((latest.current = next));

  useEffect(() => {
    if (!inUrl) return undefined;
    const onChange = (): void => show(read());
    addEventListener('popstate', onChange);
    return () => removeEventListener('popstate', onChange);
  }, []);

  function go(change: Partial<Address<Name>>): void {
    const before = latest.current;
    const next = { ...before, ...change };
    show(next);
    if (!inUrl) return;
    const url = new URL(location.href);
    url.hash = `#${new URLSearchParams(Object.entries<string>(next).filter(([, value]) => value)).toString()}`;
    if (steps.some((name) => next[name] !== before[name])) history.pushState(history.state, '', url);
    else history.replaceState(history.state, '', url);
  }
  return [address, go];
}
