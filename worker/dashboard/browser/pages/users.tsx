import type { VNode } from "preact";
import { call } from "../data/client.ts";
import { useData, usePages } from "../data/loading.ts";
import type { Ref } from "../data/resources.ts";
import { Snippet } from "../parts/copy.tsx";
import { ConfirmButton } from "../parts/dialog.tsx";
import { Card, Page } from "../parts/layout.tsx";
import { Empty } from "../parts/states.tsx";
import { PagedTable } from "../parts/table.tsx";
import { Named, Time } from "../parts/values.tsx";

interface User extends Ref {
  name: string;
  username: string;
  email: string;
  provider_user_id: string;
  identity_provider: { name: string };
  last_active: string;
  last_login: string;
}

interface SignIn extends Ref {
  endpoint_name: string;
  application_user: Ref;
  browser_session: { ip_address: string; user_agent: { browser_name: string; os_name: string } };
  last_active: string;
  expires_at: string;
}

function nameOf(user: User): string {
  return user.name || user.username || user.email || user.provider_user_id;
}

function person(user: User): VNode {
  return <Named name={nameOf(user)} detail={user.email !== nameOf(user) && user.email} />;
}

/** For a user who is not on the page of users in view. */
function FetchedUser({ id }: Ref): VNode {
  const { data } = useData<User>(`/api/app/users/${id}`);
  return data ? person(data) : <code>{id}</code>;
}

function browserOf({ browser_session: { user_agent: agent, ip_address } }: SignIn): VNode {
  return (
    <Named
      name={[agent.browser_name, agent.os_name].filter(Boolean).join(" on ") || "Unknown"}
      detail={ip_address}
    />
  );
}

export function Users(): VNode {
  const users = usePages<User>("/api/app/users?limit=20", 10_000);
  const signIns = usePages<SignIn>("/api/app/sessions?limit=20", 10_000);
  const owner = ({ application_user: { id } }: SignIn): VNode | null => {
    const user = users.data?.find((known) => known.id === id);
    return user ? person(user) : users.data ? <FetchedUser id={id} /> : null;
  };
  return (
    <Page title="Users" about="People who have signed in to your endpoints with OAuth or OpenID Connect.">
      <Card title="People">
        <PagedTable
          list={users}
          empty={
            <Empty title="Nobody has signed in yet">
              <p>Put a sign-in in front of a service:</p>
              <Snippet text="culvert http 3000 --oauth google --oauth-allow-domain example.com" />
            </Empty>
          }
          columns={{
            Person: person,
            Provider: (user) => user.identity_provider.name,
            "Signed in": (user) => <Time at={user.last_login} />,
            "Last active": (user) => <Time at={user.last_active} />,
          }}
          actions={(user) => (
            <ConfirmButton
              verb="Remove"
              subject={nameOf(user)}
              consequence="All of their sign-ins end within five seconds. They can sign in again if an endpoint's policy allows them."
              act={() => call("DELETE", `/api/app/users/${user.id}`)}
              done="Removed"
            />
          )}
        />
      </Card>
      <Card title="Sign-ins" about="One for each browser and endpoint.">
        <PagedTable
          list={signIns}
          empty={<Empty title="None in force" />}
          columns={{
            Person: owner,
            Endpoint: (signIn) => signIn.endpoint_name,
            Browser: browserOf,
            "Last active": (signIn) => <Time at={signIn.last_active} />,
            Expires: (signIn) => <Time at={signIn.expires_at} />,
          }}
          actions={({ id }) => (
            <ConfirmButton
              verb="Revoke"
              subject="this sign-in"
              consequence="Within five seconds, that browser must sign in again."
              act={() => call("DELETE", `/api/app/sessions/${id}`)}
              done="Revoked"
            />
          )}
        />
      </Card>
    </Page>
  );
}
