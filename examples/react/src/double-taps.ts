const DOUBLE_TAP_MS = 500;
const FINGER_PX = 24;

/**
 * The first tap of two may open or close a dialog, or remove a row. The second would then press whatever has come under
 * the finger, such as Confirm, so it is dropped.
 */
export function dropStrayTaps(): void {
  let last: { x: number; y: number; at: number; target: EventTarget | null } | undefined;

  function onClick(event: MouseEvent): void {
    const { clientX: x, clientY: y, timeStamp: at, target, detail } = event;
    // A key made this click.
    if (detail === 0) return;
    const isSecond = last && at - last.at < DOUBLE_TAP_MS && Math.hypot(x - last.x, y - last.y) < FINGER_PX;
    if (isSecond && target !== last?.target) {
      event.preventDefault();
      event.stopPropagation();
    } else {
      last = { x, y, at, target };
    }
  }
  document.addEventListener('click', onClick, { capture: true });
}
