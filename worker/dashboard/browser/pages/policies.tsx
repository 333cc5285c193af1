import type { VNode } from "preact";
import { Page } from "../parts/layout.tsx";
import { IpPolicies, IpRestrictions } from "../policies/ip-policies.tsx";
import { Configurations } from "./configurations.tsx";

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
