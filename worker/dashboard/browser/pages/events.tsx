import type { VNode } from "preact";
import { Subscriptions } from "../events/subscriptions.tsx";
import { Page } from "../parts/layout.tsx";
import { Destinations } from "./destinations.tsx";

export function Events(): VNode {
  return (
    <Page title="Events" about="Send audit and traffic events to your own logs.">
      <Destinations />
      <Subscriptions />
    </Page>
  );
}
