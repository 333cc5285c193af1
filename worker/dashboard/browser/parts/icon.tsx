import type { VNode } from "preact";

const paths = {
  logo: "M4 20v-8a8 8 0 0 1 16 0v8M9.5 20v-7.5a2.5 2.5 0 0 1 5 0V20",
  chart: "M3 12h4l3-7 4 14 3-7h4",
  plug: "M9 3v5M15 3v5M6 8h12v4a6 6 0 0 1-12 0zM12 18v3",
  search: "M4 11a7 7 0 1 0 14 0 7 7 0 1 0-14 0M16 16l5 5",
  server: "M4 4h16v7H4zM4 13h16v7H4zM8 7.5h.01M8 16.5h.01",
  key: "M3 16a5 5 0 1 0 10 0 5 5 0 1 0-10 0M11.5 12.5 20 4M16.5 7.5l3 3",
  globe: "M3 12a9 9 0 1 0 18 0 9 9 0 1 0-18 0h18M12 3c-5 5-5 13 0 18 5-5 5-13 0-18",
  shield: "M12 3l8 3v6c0 4-3 7.5-8 9-5-1.5-8-5-8-9V6zM9 12l2 2 4-4",
  user: "M8 8a4 4 0 1 0 8 0 4 4 0 1 0-8 0M4 21c0-8 16-8 16 0",
  bolt: "M13 3 5 14h6l-1 7 9-11h-6z",
  plus: "M12 5v14M5 12h14",
  copy: "M9 9h11v11H9zM5 15H4V4h11v1",
  replay: "M4 4v5h5M4.5 9A8 8 0 1 1 4 13",
  close: "M6 6l12 12M18 6 6 18",
  back: "M14 6l-6 6 6 6",
  menu: "M4 7h16M4 12h16M4 17h16",
  theme: "M3 12a9 9 0 1 0 18 0 9 9 0 1 0-18 0M12 3v18M12 8h7.5M12 12h9M12 16h7.5",
  exit: "M10 4H5v16h5M10 12h11M17 8l4 4-4 4",
};

export type IconName = keyof typeof paths;

export function Icon({ name }: { name: IconName }): VNode {
  return (
    <svg class="icon" viewBox="0 0 24 24" aria-hidden="true">
      <path d={paths[name]} />
    </svg>
  );
}

export function Brand(): VNode {
  return (
    <span class="brand row">
      <Icon name="logo" />
      Culvert
    </span>
  );
}
