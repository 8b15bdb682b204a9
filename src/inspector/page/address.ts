import * as ui from '../../ui/index.js';

/** Each tab has a search of its own. */
const NAMES = ['tab', 'flow', 'search', 'marks', 'slow', 'handlers', 'sort', 'letters', 'letter'] as const;

export interface Place {
  readonly address: ui.Address<(typeof NAMES)[number]>;
  readonly go: ui.Go<(typeof NAMES)[number]>;
}

export function usePlace(inUrl: boolean): Place {
  const [address, go] = ui.useAddress({ names: NAMES, steps: ['tab', 'flow'], inUrl });
  return { address, go };
}
