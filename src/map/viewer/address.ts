import * as ui from '../../ui/index.js';

const NAMES = ['pick', 'text', 'kind', 'channel', 'problem', 'tab', 'steps', 'all'] as const;

export type Address = ui.Address<(typeof NAMES)[number]>;
export type Go = ui.Go<(typeof NAMES)[number]>;

export function useAddress(): [Address, Go] {
  return ui.useAddress({ names: NAMES, steps: ['pick', 'all'], inUrl: true });
}
