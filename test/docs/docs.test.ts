import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { checkout } from '../support/process.js';
import { snippetsOf } from '../support/snippets.js';
import { testPrograms } from './programs.js';

const pages = [
  'README.md',
  'CHANGELOG.md',
  'CONTRIBUTING.md',
  ...readdirSync(join(checkout, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
const read = (path: string) => readFileSync(join(checkout, path), 'utf8');
const snippets = pages.flatMap(snippetsOf);

testPrograms(
  'docs',
  snippets.filter(({ from }) => !from),
);

test.each(snippets.filter(({ from }) => from))('$name is still in $from', ({ from, code }) => {
  expect(read(from).replace(/^ +/gm, '')).toContain(code.replace(/^ +/gm, ''));
});

test('every page that the source names exists', () => {
  const sources = readdirSync(join(checkout, 'src'), { recursive: true, encoding: 'utf8' }).filter((path) =>
    /\.tsx?$/.test(path),
  );
  const named = new Set(sources.flatMap((path) => read(`src/${path}`).match(/docs\/[\w-]+\.md/g) ?? []));
  expect(pages).toEqual(expect.arrayContaining([...named]));
  expect(named.size).toBeGreaterThan(0);
});

test('every link leads to a page and a heading', () => {
  const anchorsOf = (path: string) =>
    [...read(path).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const links = pages.flatMap((page) =>
    [...read(page).matchAll(/\]\(([\w./-]+\.md|(?=#))(?:#([\w-]+))?\)/g)].map(([, path, anchor]) => [
      path ? join(dirname(page), path) : page,
      anchor,
    ]),
  );
  expect(links.length).toBeGreaterThan(pages.length);
  expect(
    links.filter(
      ([path, anchor]) => !existsSync(join(checkout, path)) || (anchor && !anchorsOf(path).includes(anchor)),
    ),
  ).toEqual([]);
});
