/** Waits, as a call to another service would. The modules also run in a browser, so this uses no module of Node. */
export async function delay(ms: number, signal: AbortSignal): Promise<void> {
  await new Promise((resolve) => setTimeout(resolve, ms));
  signal.throwIfAborted();
}
