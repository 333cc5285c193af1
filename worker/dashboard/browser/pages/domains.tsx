import type { VNode } from "preact";
import type { Field } from "../../../../shared/definition/form.ts";
import { type Body, descriptionField } from "../data/fields.ts";
import { useAll } from "../data/loading.ts";
import { choicesOf, nameIn, type Ref, type Resource } from "../data/resources.ts";
import { Page } from "../parts/layout.tsx";
import { createdCell, ResourceCard } from "../parts/resource-card.tsx";
import { Named, State, Tags } from "../parts/values.tsx";

interface Domain extends Resource {
  domain: string;
  cname_target: string | null;
  http_endpoint_configuration: Ref | null;
  https_endpoint_configuration: Ref | null;
  certificate: Ref | null;
  certificate_management_policy: object | null;
  certificate_management_status: {
    provisioning_job: { error_code: string | null; msg: string } | null;
  } | null;
}

type Address = Resource & { addr: string; endpoint_configuration: Ref | null };

function certificateOf(domain: Domain): VNode {
  const job = domain.certificate_management_status?.provisioning_job;
  if (job?.error_code) return <Named name={<State tone="bad">Failing</State>} detail={job.msg} />;
  if (domain.certificate)
    return <State tone="good">{domain.certificate_management_policy ? "Automatic" : "Uploaded"}</State>;
  return domain.certificate_management_policy ? (
    <State tone="info">Being issued</State>
  ) : (
    <span class="muted">Default</span>
  );
}

const automatic = "automatic";

function certificateChoice(domain?: Domain): string {
  return domain?.certificate_management_policy ? automatic : (domain?.certificate?.id ?? "");
}

/** The certificate is sent only if it was changed, since setting it again would start issuing afresh. */
function domainBody({ certificate, ...rest }: Body, domain?: Domain): Body {
  if (certificate === certificateChoice(domain)) return rest;
  if (certificate === automatic) return { ...rest, certificate_management_policy: {} };
  return { ...rest, certificate_id: certificate, certificate_management_policy: null };
}

export function Domains(): VNode {
  const configurations = useAll<Resource & { type: string }>("/api/endpoint_configurations").data;
  const certificates = useAll<Resource>("/api/tls_certificates").data;
  const configurationField = (name: string, type: string): Field => ({
    name,
    label: `Configuration for ${type.toUpperCase()}`,
    kind: "select",
    clears: true,
    options: [["", "None"], ...choicesOf(configurations?.filter((one) => one.type === type))],
  });
  const named = (...refs: (Ref | null)[]): VNode => (
    <Tags items={refs.flatMap((ref) => (ref ? nameIn(configurations, ref) : []))} none="None" />
  );
  const domainFields: Field[] = [
    descriptionField,
    configurationField("https_endpoint_configuration_id", "https"),
    configurationField("http_endpoint_configuration_id", "http"),
    {
      name: "certificate",
      label: "Certificate",
      kind: "select",
      clears: true,
      options: [["", "Default"], [automatic, "Automatic, by ACME"], ...choicesOf(certificates)],
      hint: "Used where a relay's TLS port serves the domain.",
    },
  ];
  const addressFields = [descriptionField, configurationField("endpoint_configuration_id", "tcp")];
  return (
    <Page title="Domains" about="Host names and TCP addresses that are kept for your endpoints.">
      <ResourceCard<Domain>
        title="Reserved domains"
        about="A reserved domain runs its configuration, whatever its agent asks for."
        noun="domain"
        path="reserved_domains"
        ready={Boolean(configurations && certificates)}
        nameOf={({ domain }) => domain}
        columns={{
          Domain: ({ domain, description }) => <Named name={domain} detail={description} />,
          "CNAME to": ({ cname_target }) =>
            cname_target ? <code>{cname_target}</code> : <span class="muted">Not needed</span>,
          Configuration: (domain) =>
            named(domain.https_endpoint_configuration, domain.http_endpoint_configuration),
          Certificate: certificateOf,
        }}
        createFields={[
          {
            name: "domain",
            label: "Domain",
            required: true,
            example: "app.example.com",
            hint: "A host name, a wildcard, or one label under the base domain.",
          },
          ...domainFields,
        ]}
        fields={domainFields}
        toForm={(domain) => ({
          description: domain.description,
          https_endpoint_configuration_id: domain.https_endpoint_configuration?.id,
          http_endpoint_configuration_id: domain.http_endpoint_configuration?.id,
          certificate: certificateChoice(domain),
        })}
        toBody={domainBody}
        consequence={({ cname_target }) =>
          cname_target
            ? "Requests for it no longer reach its endpoint."
            : "An agent can still serve the name, but its configuration no longer protects it."
        }
      />
      <ResourceCard<Address>
        title="TCP addresses"
        about="A port on every relay, for agents that ask for it by address."
        noun="address"
        path="reserved_addrs"
        ready={Boolean(configurations)}
        nameOf={({ addr }) => addr}
        columns={{
          Address: ({ addr, description }) => <Named name={addr} detail={description} />,
          Configuration: (address) => named(address.endpoint_configuration),
          Created: createdCell,
        }}
        createFields={[
          { name: "port", label: "Port", kind: "number", hint: "Leave it blank for the next that is free." },
          ...addressFields,
        ]}
        fields={addressFields}
        toForm={(address) => ({ ...address, endpoint_configuration_id: address.endpoint_configuration?.id })}
        consequence="The port is released, and may later be given to another endpoint."
      />
    </Page>
  );
}
