const outlines = {
  overview: "M3 12h4l3-8 4 16 3-8h4",
  channels: "M5 9h15M4 15h15M10 4 8 20M16 4l-2 16",
  connections: "M9 3v5M15 3v5M6 8h12v4a6 6 0 0 1-12 0zM12 18v3",
  debugger: "M4 5h16v14H4zM8 10l2.5 2L8 14M13 15h3",
  messenger: "M4 5h16v11h-9l-4 4v-4H4z",
  server: "M4 4h16v7H4zM4 13h16v7H4zM8 7.5h.01M8 16.5h.01",
  theme: "M20 14.5A8.5 8.5 0 0 1 9.5 4 8.5 8.5 0 1 0 20 14.5z",
  exit: "M10 4H5v16h5M15 8l4 4-4 4M19 12H10",
  good: "M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18zM8 12.5l3 3 5-6",
  bad: "M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18zM12 8v5M12 16.5h.01",
};

export type IconName = keyof typeof outlines;

export const Icon = ({ name }: { name: IconName }) => (
  <svg class="glyph" viewBox="0 0 24 24" aria-hidden="true">
    <path d={outlines[name]} />
  </svg>
);

export const Logo = () => <img class="logo" src="icon.svg" alt="" />;
