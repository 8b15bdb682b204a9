import { type Browser, launch } from 'puppeteer-core';
import { findProgram } from './chromium.js';

/** Starts the Firefox that FIREFOX names, else the one on PATH, over WebDriver BiDi. The caller closes it. */
export function launchFirefox(): Promise<Browser> {
  const executablePath = process.env.FIREFOX || findProgram(['firefox-esr', 'firefox', 'firefox.exe']);
  if (!executablePath) {
    throw new Error('No Firefox is on PATH. Install it (apt-get install firefox-esr), or set FIREFOX to one.');
  }
  return launch({ browser: 'firefox', executablePath, timeout: 120_000 });
}
