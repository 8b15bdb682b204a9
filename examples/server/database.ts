import { drizzle, type NodePgDatabase } from 'drizzle-orm/node-postgres';
import { integer, pgTable, primaryKey, serial, text } from 'drizzle-orm/pg-core';
import type { Pool } from 'pg';
import type { InjectionToken } from 'tsyringe';
import type { Outbox } from 'tsyringe-event-aggregator/durable';

export const orders = pgTable('example_orders', {
  id: serial().primaryKey(),
  user: text().notNull(),
  cents: integer().notNull(),
  reference: text().notNull(),
});

export const cancellations = pgTable('example_cancellations', { id: integer().primaryKey(), reason: text().notNull() });

export const charges = pgTable(
  'example_charges',
  { user: text().notNull(), reference: text().notNull(), cents: integer().notNull() },
  ({ user, reference }) => [primaryKey({ columns: [user, reference] })],
);

export type Database = NodePgDatabase;
export type Transaction = Parameters<Parameters<Database['transaction']>[0]>[0];

export const DATABASE: InjectionToken<Database> = Symbol('database');
export const OUTBOX: InjectionToken<Outbox<Transaction>> = Symbol('outbox');

export async function openDatabase(pool: Pool): Promise<Database> {
  // Stands in for your migrations. The outbox makes its own tables.
  await pool.query(`
    create table if not exists example_orders (
      id serial primary key, "user" text not null, cents integer not null, reference text not null
    );
    create table if not exists example_cancellations (id integer primary key, reason text not null);
    create table if not exists example_charges (
      "user" text not null, reference text not null, cents integer not null, primary key ("user", reference)
    )`);
  return drizzle(pool);
}
