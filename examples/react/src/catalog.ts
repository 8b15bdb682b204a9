/** What the page says about each product. Prices and stock come from the shop's modules. */
export const PRODUCTS: Record<string, { name: string; blurb: string }> = {
  tea: { name: 'Green tea', blurb: 'Spring leaves, grassy and sweet. 50 g in a tin.' },
  cup: { name: 'Stoneware cup', blurb: 'Thick enough to keep the last sip warm.' },
  teapot: { name: 'Clay teapot', blurb: 'Pours four cups. Order three, and see who objects.' },
};

const dollars = new Intl.NumberFormat('en-US', { style: 'currency', currency: 'USD' });

export const money = (cents: number): string => dollars.format(cents / 100);
