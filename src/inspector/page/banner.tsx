/** @jsxImportSource preact */
import type { ComponentChildren, VNode } from 'preact';

interface BannerProps {
  readonly tone: 'warning' | 'error';
  /** With this, it tells of something that is over, and can be closed. */
  readonly onClose?: () => void;
  readonly children: ComponentChildren;
}

export function Banner({ tone, onClose, children }: BannerProps): VNode {
  return (
    <div class={`banner line tone-${tone}`}>
      <p class="grow" role={onClose ? 'status' : 'alert'}>
        {children}
      </p>
      {onClose && (
        <button type="button" class="button" onClick={onClose}>
          Close
        </button>
      )}
    </div>
  );
}
