// What the page shows is kept in its URL, so that Back, a reload and a shared link all lead to the same place.
import { useEffect, useState } from 'preact/hooks';

const NAMES = ['pick', 'text', 'kind', 'channel', 'problem', 'tab', 'steps', 'all'] as const;

/** An empty string is the default of each. */
export type Address = Readonly<Record<(typeof NAMES)[number], string>>;
export type Go = (change: Partial<Address>) => void;

function read(): Address {
  const parameters = new URLSearchParams(location.hash.slice(1));
  return Object.fromEntries(NAMES.map((name) => [name, parameters.get(name) ?? ''])) as Address;
}

export function useAddress(): [Address, Go] {
  const [address, setAddress] = useState(read);
  useEffect(() => {
    const onChange = (): void => setAddress(read());
    addEventListener('popstate', onChange);
    return () => removeEventListener('popstate', onChange);
  }, []);

  const go: Go = (change) => {
    const before = read();
    const next = { ...before, ...change };
    const url = new URL(location.href);
    url.hash = `#${new URLSearchParams(Object.entries(next).filter(([, value]) => value)).toString()}`;
    setAddress(next);
    // Back goes through the picks, and not through each letter of a search.
    if (next.pick !== before.pick || next.all !== before.all) history.pushState(history.state, '', url);
    else history.replaceState(history.state, '', url);
  };
  return [address, go];
}
