import type { ReactNode } from 'react';

const DRAWINGS: Record<string, ReactNode> = {
  tea: (
    <>
      <rect x="52" y="42" width="56" height="80" rx="6" fill="#3f7355" />
      <rect x="49" y="32" width="62" height="16" rx="4" fill="#28503a" />
      <rect x="52" y="64" width="56" height="42" fill="#f8f2e2" />
      <path d="M69 96c-2-15 7-23 23-23 1 15-7 24-23 23z" fill="#6fa163" />
      <path d="M67 98l17-17" stroke="#28503a" strokeWidth="2" strokeLinecap="round" />
    </>
  ),
  cup: (
    <>
      <path d="M68 54c-8-9 8-12 0-22M86 54c-8-9 8-12 0-22" stroke="#93abc0" strokeWidth="3" strokeLinecap="round" />
      <path d="M108 74c26-4 22 30-6 28" stroke="#35597a" strokeWidth="7" />
      <path d="M44 64h66v20c0 20-13 33-33 33S44 104 44 84z" fill="#4c7499" />
      <path d="M44 64h66v12c-8 8-14-2-22 3s-14 3-22 0-14 4-22-2z" fill="#f8f2e2" />
      <path d="M34 115h88c-3 5-9 7-16 7H50c-7 0-13-2-16-7z" fill="#35597a" />
    </>
  ),
  teapot: (
    <>
      <path d="M112 72c34-12 30 36 0 34" stroke="#8a4328" strokeWidth="7" />
      <path d="M50 108c-20-4-16-30-32-42l10-3c12 6 12 18 24 19z" fill="#8a4328" />
      <path d="M62 122C34 108 36 56 82 56s48 52 20 66z" fill="#b9623c" />
      <path d="M62 60c6-16 34-16 40 0z" fill="#8a4328" />
      <circle cx="82" cy="44" r="5.5" fill="#8a4328" />
      <path d="M54 90c0-9 4-16 11-20" stroke="#e3a383" strokeWidth="3" strokeLinecap="round" />
    </>
  ),
};

export function Picture({ sku }: { sku: string }): ReactNode {
  return (
    <svg className={`picture ${sku}`} viewBox="0 0 160 150" fill="none" aria-hidden>
      <ellipse cx="80" cy="123" rx="50" ry="5" fill="#0002" />
      {DRAWINGS[sku]}
    </svg>
  );
}
