/**
 * Brings a Durable Object's database up to date. Migration N is `migrations[N - 1]`; a released one
 * never changes, and each runs whole or not at all.
 */
export function migrate(storage: DurableObjectStorage, migrations: readonly string[]): void {
  const { sql } = storage;
  sql.exec("CREATE TABLE IF NOT EXISTS migrations (number INTEGER PRIMARY KEY)");
  const { done } = sql
    .exec<{ done: number }>("SELECT COALESCE(MAX(number), 0) AS done FROM migrations")
    .one();
  if (done > migrations.length) {
    throw new Error(`the stored data has format ${done}, newer than this release's ${migrations.length}`);
  }
  migrations.slice(done).forEach((migration, index) => {
    storage.transactionSync(() => {
      sql.exec(migration);
      sql.exec("INSERT INTO migrations VALUES (?)", done + index + 1);
    });
  });
}
