import { DurableObject } from "cloudflare:workers";
import { migrate } from "../../worker/platform/migrate.ts";
import { Ledger } from "../../worker/sign-ins/ledger.ts";
import { migrations } from "../../worker/sign-ins/tables.ts";

/** A ledger with small bounds, on workerd's own SQLite. */
export class Probe extends DurableObject {
  call(method, ...args) {
    migrate(this.ctx.storage, migrations);
    return new Ledger(this.ctx.storage.sql, { sessionsPerUser: 2, sessions: 4, signedOutUsers: 2 })[method](
      ...args,
    );
  }
}

export default {
  async fetch(request, env) {
    const probe = env.SIGN_INS.get(env.SIGN_INS.idFromName(request.url));
    return Response.json((await probe.call(...(await request.json()))) ?? null);
  },
};
