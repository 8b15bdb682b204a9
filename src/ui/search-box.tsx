/** @jsxImportSource preact */
import type { RefObject, VNode } from 'preact';
import type { ListHandle } from './list.js';

interface SearchBoxProps {
  readonly label: string;
  readonly placeholder: string;
  readonly value: string;
  readonly onInput: (value: string) => void;
  /** The results: Arrow Down moves into them, and Enter picks the first. */
  readonly list?: RefObject<ListHandle | null>;
}

export function SearchBox({ label, placeholder, value, onInput, list }: SearchBoxProps): VNode {
  function onKeyDown(event: KeyboardEvent): void {
    if (event.isComposing || !list) return;
    if (event.key === 'ArrowDown') list.current?.focusFirst();
    else if (event.key === 'Enter') list.current?.pickFirst();
    else return;
    event.preventDefault();
  }
  return (
    <input
      class="search"
      type="search"
      spellcheck={false}
      aria-label={label}
      placeholder={placeholder}
      value={value}
      onInput={(event) => onInput(event.currentTarget.value)}
      onKeyDown={onKeyDown}
    />
  );
}
