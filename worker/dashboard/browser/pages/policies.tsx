import type { VNode } from "preact";
import type { Field } from "../../../../shared/definition/form.ts";
import { descriptionField } from "../data/fields.ts";
import { useAll } from "../data/loading.ts";
import { choicesOf, nameIn, type Ref, type Resource } from "../data/resources.ts";
import { Page } from "../parts/layout.tsx";
import { createdCell, nameCell, ResourceCard } from "../parts/resource-card.tsx";
import { Named, State, Tags } from "../parts/values.tsx";
import { Configurations } from "./configurations.tsx";

type Rule = Resource & { cidr: string; action: string; ip_policy: Ref };
type Restriction = Resource & { type: string; enforced: boolean; ip_policies: Ref[] };

const ruleFields: Field[] = [
  { name: "cidr", label: "Address range", required: true, example: "203.0.113.0/24" },
  {
    name: "action",
    label: "Action",
    kind: "select",
    options: [
      ["allow", "Allow"],
      ["deny", "Deny"],
    ],
  },
  descriptionField,
];

function IpPolicies(): VNode {
  const policies = useAll<Resource>("/api/ip_policies").data;
  return (
    <>
      <ResourceCard<Resource>
        title="IP policies"
        about="Named sets of rules, for configurations and restrictions to use."
        noun="IP policy"
        path="ip_policies"
        columns={{ Name: nameCell, Created: createdCell }}
        fields={[descriptionField]}
        consequence="Its rules go with it. Whatever relies on it alone then allows nobody."
      />
      {policies && policies.length > 0 && (
        <ResourceCard<Rule>
          title="IP rules"
          about="An address must match an allow rule, and no deny rule."
          noun="rule"
          path="ip_policy_rules"
          nameOf={({ cidr }) => cidr}
          columns={{
            "Address range": ({ cidr, description }) => <Named name={cidr} detail={description} />,
            Action: ({ action }) =>
              action === "allow" ? <State tone="good">Allow</State> : <State tone="bad">Deny</State>,
            "IP policy": (rule) => nameIn(policies, rule.ip_policy),
          }}
          createFields={[
            { name: "ip_policy_id", label: "IP policy", kind: "select", options: choicesOf(policies) },
            ...ruleFields,
          ]}
          fields={ruleFields}
          consequence={({ action }) =>
            `Its policy no longer ${action === "allow" ? "allows" : "denies"} these addresses.`
          }
        />
      )}
    </>
  );
}

const scopes: Record<string, string> = {
  endpoints: "All endpoints",
  agent: "All agents",
  api: "The API",
  dashboard: "This dashboard",
};

function IpRestrictions(): VNode {
  const policies = useAll<Resource>("/api/ip_policies").data;
  const fields: Field[] = [
    { name: "ip_policy_ids", label: "IP policies", kind: "checks", options: choicesOf(policies) },
    {
      name: "enforced",
      label: "Enforce",
      kind: "toggle",
      hint: "Until then nobody is refused. For the dashboard, allow your own address first.",
    },
    descriptionField,
  ];
  return (
    <ResourceCard<Restriction>
      title="IP restrictions"
      about="Apply IP policies to the whole deployment."
      noun="restriction"
      path="ip_restrictions"
      ready={Boolean(policies)}
      nameOf={({ type }) => `the restriction on ${type}`}
      columns={{
        "Applies to": ({ type, description }) => <Named name={scopes[type] ?? type} detail={description} />,
        State: ({ enforced }) =>
          enforced ? <State tone="good">Enforced</State> : <State tone="plain">Not enforced</State>,
        "IP policies": ({ ip_policies }) => (
          <Tags items={ip_policies.map((ref) => nameIn(policies, ref))} none="None" />
        ),
      }}
      createFields={[
        { name: "type", label: "Applies to", kind: "select", options: Object.entries(scopes) },
        ...fields,
      ]}
      fields={fields}
      toForm={(restriction) => ({
        ...restriction,
        ip_policy_ids: restriction.ip_policies.map(({ id }) => id),
      })}
      consequence="Every address is let in again."
    />
  );
}

export function Policies(): VNode {
  return (
    <Page
      title="Policies"
      about="What a request must pass before it reaches a service. Changes apply within five seconds."
    >
      <Configurations />
      <IpPolicies />
      <IpRestrictions />
    </Page>
  );
}
