import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { EventMap } from '../analysis/model.js';
import { toGraph } from './graph.js';

const hashOf = (text: string): string => `'sha256-${createHash('sha256').update(text).digest('base64')}'`;

/** One file, whose policy lets it run its own script and load nothing. */
export function toHtml(map: EventMap): string {
  // The build bundles ../viewer, with its styles, into this file.
  const script = readFileSync(join(__dirname, '..', 'viewer', 'main.js'), 'utf8');
  // Names reach the page only as this data. Without a "<" they cannot end its element.
  const data = JSON.stringify(toGraph(map)).replaceAll('<', '\\u003c');
  return `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; script-src ${hashOf(script)}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Event map</title>
</head>
<body>
<noscript>This page needs JavaScript. For a map without it, run event-map --format text.</noscript>
<script type="application/json" id="graph">${data}</script>
<script>${script}</script>
</body>
</html>
`;
}
