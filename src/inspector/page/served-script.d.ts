// scripts/build-pages.mjs writes this module. The script is not read from a file, because a server may be bundled too.

/** main.tsx and all that it imports, as one script. */
export function servedScript(): string;
