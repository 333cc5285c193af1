import type { VNode } from "preact";
import type { Field } from "../../../../shared/definition/form.ts";
import { session } from "../data/client.ts";
import { descriptionField } from "../data/fields.ts";
import type { Resource } from "../data/resources.ts";
import { Snippet } from "../parts/copy.tsx";
import { Dialog } from "../parts/dialog.tsx";
import { tunnelCommand } from "../parts/first-tunnel.tsx";
import { Page } from "../parts/layout.tsx";
import { createdCell, nameCell, ResourceCard } from "../parts/resource-card.tsx";
import { State, Tags } from "../parts/values.tsx";

type Token = Resource & { token: string };
type Bound = Resource & { acl: string[] };

const aclField: Field = {
  name: "acl",
  label: "May serve",
  kind: "lines",
  example: "bind:app\nbind:*.staging.example.com",
  hint: "One rule a line. With none, it may serve any endpoint.",
};
const aclCell = ({ acl }: Bound): VNode => <Tags items={acl} none="Any endpoint" />;

function shownOnce(noun: string, token: string, command?: string): VNode {
  return (
    <Dialog title={`Your new ${noun}`} verb="Done">
      <p>Copy it now. Only a hash is stored, so it cannot be shown again.</p>
      <Snippet text={token} />
      {command && <p>To start a tunnel with it:</p>}
      {command && <Snippet text={command} />}
    </Dialog>
  );
}

export function Tokens(): VNode {
  const isOwn = ({ id }: Resource): boolean => id === session.value?.view?.api_key_id;
  const closesTunnels = "Every tunnel that uses it is closed within seconds, on all relays.";
  return (
    <Page title="Tokens" about="Who may serve endpoints, and who may manage this deployment.">
      <ResourceCard<Token & Bound>
        title="Agent tokens"
        about="An agent connects with one. Its rules limit the names that it may serve."
        noun="token"
        path="credentials"
        columns={{ Name: nameCell, "May serve": aclCell, Created: createdCell }}
        fields={[descriptionField, aclField]}
        created={({ token }) => shownOnce("token", token, tunnelCommand(token))}
        consequence={closesTunnels}
      />
      <ResourceCard<Bound & { public_key: string }>
        title="SSH keys"
        about="For tunnels opened with plain ssh -R."
        noun="SSH key"
        path="ssh_credentials"
        columns={{
          Name: nameCell,
          "May serve": aclCell,
          Key: ({ public_key }) => <code>{public_key.replace(/\s+\S*(\S{12})(\s.*)?$/, " …$1")}</code>,
          Created: createdCell,
        }}
        createFields={[
          descriptionField,
          {
            name: "public_key",
            label: "Public key",
            kind: "area",
            required: true,
            example: "ssh-ed25519 AAAA…",
          },
          aclField,
        ]}
        fields={[descriptionField, aclField]}
        consequence={closesTunnels}
      />
      <ResourceCard<Token>
        title="API keys"
        about="Each has full control, through the API and this dashboard."
        noun="API key"
        path="api_keys"
        columns={{
          Name: nameCell,
          "Signed in here": (key) =>
            isOwn(key) ? <State tone="good">Yes</State> : <span class="muted">No</span>,
          Created: createdCell,
        }}
        fields={[descriptionField]}
        created={({ token }) => shownOnce("API key", token)}
        consequence={(key) =>
          isOwn(key)
            ? "You signed in with this key, so you will be signed out. Make sure that you have another."
            : "Scripts that use it are refused, and everyone who signed in with it is signed out."
        }
      />
    </Page>
  );
}
