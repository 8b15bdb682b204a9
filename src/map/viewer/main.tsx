/** @jsxImportSource preact */
// The script of the HTML format. The build bundles it with its libraries and styles.
import { render } from 'preact';
import { adoptLook } from '../../ui/index.js';
import type { Graph } from '../formats/graph.js';
import { App } from './app.js';
import { MapIndex } from './map-index.js';
import style from './style.css';

const graph = JSON.parse(document.getElementById('graph')!.textContent) as Graph;
adoptLook(document, style);
document.body.replaceChildren();
render(<App map={new MapIndex(graph)} />, document.body);
