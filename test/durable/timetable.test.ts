// The times of a schedule. They do not depend on the store.
import fc from 'fast-check';
import { testOutbox } from 'tsyringe-event-aggregator/testing';
import { setUp } from '../support/bus.js';
import { Placed } from './app.js';

const HOUR = 3_600_000;

/** The times that a schedule publishes in some hours from `start`. */
async function timesOf(cron: string, timeZone: string, start: string | number, hours: number) {
  const now = jest.spyOn(Date, 'now').mockReturnValue(new Date(start).getTime());
  const { bus, failures } = setUp();
  const outbox = await testOutbox(bus, { types: [Placed] });
  const times: string[] = [];
  bus.subscribe(Placed, (_, { metadata }) => void times.push(metadata.dueAt));
  await outbox.publishEvery(new Placed(), { id: 's', cron, timeZone });
  await outbox.advance(hours * HOUR);
  await outbox.close();
  now.mockRestore();
  expect(failures).toEqual([]);
  return times;
}

const short = (times: string[]) => times.map((time) => time.slice(5, 16)).join(' ');

test.each([
  ['Europe/Berlin', '30 2 * * *', '2027-03-27T00:00Z', '03-27T01:30 03-28T01:00 03-29T00:30'],
  ['America/New_York', '30 2 * * *', '2027-03-13T00:00Z', '03-13T07:30 03-14T07:00 03-15T06:30'],
  ['Australia/Lord_Howe', '15 2 * * *', '2027-10-01T00:00Z', '10-01T15:45 10-02T15:30 10-03T15:15'],
  ['America/Nuuk', '30 23 * * *', '2027-03-27T00:00Z', '03-27T01:30 03-28T01:00 03-29T00:30'],
  ['Europe/Berlin', '*/30 2 28 3 *', '2027-03-27T00:00Z', '03-28T01:00'],
  ['Europe/Berlin', '30 1-3 28 3 *', '2027-03-27T00:00Z', '03-28T00:30 03-28T01:00 03-28T01:30'],
])('a time that summer time skips in %s is published once, at the jump: %s', async (zone, cron, start, times) => {
  expect(short(await timesOf(cron, zone, start, 72))).toBe(times);
});

test.each([
  ['Europe/Berlin', '30 2 * * *', '2027-10-30T00:00Z', '10-30T00:30 10-31T00:30 11-01T01:30'],
  ['America/New_York', '30 1 * * *', '2027-11-06T00:00Z', '11-06T05:30 11-07T05:30 11-08T06:30'],
  ['Australia/Lord_Howe', '45 1 * * *', '2027-04-02T00:00Z', '04-02T14:45 04-03T14:45 04-04T15:15'],
  ['Europe/Berlin', '*/30 2 31 10 *', '2027-10-30T00:00Z', '10-31T00:00 10-31T00:30'],
  // It starts within the repeated hour.
  ['America/New_York', '30 1 * * *', '2027-11-07T06:10Z', '11-08T06:30 11-09T06:30'],
])('a time that summer time repeats in %s is published once, the first time: %s', async (zone, cron, start, times) => {
  expect(short(await timesOf(cron, zone, start, 72))).toBe(times);
});

test.each([
  ['Europe/Berlin', '2027-03-27T23:10Z'],
  ['Europe/Berlin', '2027-10-30T23:10Z'],
  ['America/New_York', '2027-03-14T04:10Z'],
  ['America/New_York', '2027-11-07T04:10Z'],
])('a schedule for every hour keeps its pace through a change in %s, from %s', async (zone, start) => {
  const times = (await timesOf('*/30 * * * *', zone, start, 5)).map(Date.parse);
  expect(times.slice(1).map((time, at) => time - times[at])).toEqual(Array(9).fill(HOUR / 2));
});

test('six fields begin with the seconds, and the zone need not be a whole hour off', async () => {
  expect(await timesOf('15 0 6 * * MON', 'Asia/Kathmandu', '2027-01-01T00:00Z', 8 * 24)).toEqual([
    '2027-01-04T00:15:15.000Z',
  ]);
});

test('a daily schedule is published once a day, in any zone and week', async () => {
  const zones = fc.constantFrom(
    'Europe/Berlin',
    'America/Santiago',
    'Africa/Cairo',
    'Pacific/Chatham',
    'America/Havana',
  );
  const weeks = fc.constantFrom('03-10', '03-25', '04-01', '04-27', '09-02', '09-23', '10-26', '11-04');
  const daily = fc.asyncProperty(zones, weeks, fc.nat(3), fc.nat(59), async (timeZone, week, hour, minute) => {
    const times = await timesOf(`${minute} ${hour} * * *`, timeZone, `2027-${week}T00:00Z`, 8 * 24);
    const days = times.map((time) => Date.parse(new Date(time).toLocaleDateString('sv', { timeZone })) / (24 * HOUR));
    expect(days.slice(0, 7).map((day) => day - days[0])).toEqual([0, 1, 2, 3, 4, 5, 6]);
  });
  await fc.assert(daily, { seed: 22, numRuns: 30 });
});
