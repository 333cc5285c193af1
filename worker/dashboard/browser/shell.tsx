import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { useAddress } from "./data/address.ts";
import { signOut } from "./data/client.ts";
import type { SessionView } from "./data/shapes.ts";
import { Inspector } from "./inspector/page.tsx";
import { Domains } from "./pages/domains.tsx";
import { Endpoints } from "./pages/endpoints.tsx";
import { Events } from "./pages/events.tsx";
import { Overview } from "./pages/overview.tsx";
import { Policies } from "./pages/policies.tsx";
import { Relays } from "./pages/relays.tsx";
import { Tokens } from "./pages/tokens.tsx";
import { Users } from "./pages/users.tsx";
import { Button } from "./parts/button.tsx";
import { DialogHost } from "./parts/dialog.tsx";
import { Brand, Icon, type IconName } from "./parts/icon.tsx";
import { Page } from "./parts/layout.tsx";
import { Notice } from "./parts/notice.tsx";
import { Named } from "./parts/values.tsx";
import { switchTheme } from "./theme.ts";

type Entry = [path: string, title: string, icon: IconName, page: () => VNode];

const menu: Record<string, Entry[]> = {
  Traffic: [
    ["/", "Overview", "chart", Overview],
    ["/endpoints", "Endpoints", "plug", Endpoints],
    ["/inspector", "Inspector", "search", Inspector],
    ["/relays", "Relays", "server", Relays],
  ],
  Manage: [
    ["/tokens", "Tokens", "key", Tokens],
    ["/domains", "Domains", "globe", Domains],
    ["/policies", "Policies", "shield", Policies],
    ["/users", "Users", "user", Users],
    ["/events", "Events", "bolt", Events],
  ],
};

function NotFound(): VNode {
  return <Page title="No such page" about={<a href="/">Go to the overview</a>} />;
}

/** The menu, and the page that the address names. */
export function Shell({ session }: { session: SessionView }): VNode {
  const address = useAddress();
  const { pathname } = address;
  const main = useRef<HTMLElement>(null);
  const [menuOpen, setMenuOpen] = useState(false);
  const Shown =
    Object.values(menu)
      .flat()
      .find(([path]) => path === pathname)?.[3] ?? NotFound;
  const place = `${pathname} ${address.searchParams.get("name")}`;
  const lastPlace = useRef(place);
  useEffect(() => setMenuOpen(false), [address]);
  // As a page load would, a new page takes the focus and starts at its top.
  useEffect(() => {
    if (lastPlace.current === place) return;
    lastPlace.current = place;
    main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [place]);
  return (
    <div class="shell">
      <button type="button" class="button skip" onClick={() => main.current?.focus()}>
        Skip to content
      </button>
      <aside class={menuOpen ? "open" : ""}>
        <header class="row spread">
          <Brand />
          <button
            type="button"
            class="button quiet menu"
            aria-label="Menu"
            aria-expanded={menuOpen}
            onClick={() => setMenuOpen(!menuOpen)}
          >
            <Icon name={menuOpen ? "close" : "menu"} />
          </button>
        </header>
        <nav aria-label="Main">
          {Object.entries(menu).map(([group, entries]) => (
            <div key={group}>
              <p>{group}</p>
              {entries.map(([path, title, icon]) => (
                <a key={path} class="row" href={path} aria-current={path === pathname ? "page" : undefined}>
                  <Icon name={icon} />
                  {title}
                </a>
              ))}
            </div>
          ))}
        </nav>
        <footer class="row">
          <Named name={session.domain} detail={`Culvert ${session.version}`} />
          <Button look="quiet" icon="theme" label="Switch light and dark" onClick={switchTheme} />
          <Button look="quiet" icon="exit" label="Sign out" onClick={signOut} />
        </footer>
      </aside>
      <main ref={main} tabIndex={-1}>
        <Shown />
      </main>
      <DialogHost />
      <Notice />
    </div>
  );
}
