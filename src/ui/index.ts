// What the map's page and the inspector's share. It reaches users only inside their bundles.
export { type Address, type Go, useAddress } from './address.js';
export { List, type ListHandle } from './list.js';
export { adoptLook } from './look.js';
export { Badge, Empty, Page, type Tone } from './parts.js';
export { SearchBox } from './search-box.js';
export { Split } from './split.js';
export { Tabs } from './tabs.js';
