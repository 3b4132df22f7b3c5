// Which page the address names.

/**
 * @typedef {object} Page
 * @property {RegExp} path What follows "#/". Its named groups are the view's props, as texts.
 * @property {string | ((props: any) => string)} title
 * @property {(props: any) => unknown} view
 * @property {string} [tab] The `to` of the tab that it belongs under.
 * @property {() => boolean} [when] Of the pages with one path, the first that holds is shown.
 *
 * @typedef {{to: string, name: string, icon: string}} Tab
 *
 * @typedef {object} Section
 * @property {Page[]} pages
 * @property {() => Tab[]} tabs Those for this visitor. A phone has room for five in all.
 */

export const currentPath = () => location.hash.replace(/^#\/?/, "");

/** With `replace`, the present address leaves the browser's history. */
export function go(path, replace = false) {
  if (replace) location.replace(`#/${path}`);
  else location.hash = `#/${path}`;
}

/** @param {Section[]} sections */
export function pageAt(path, sections) {
  const pages = sections.flatMap((section) => section.pages);
  const page = pages.find((each) => each.path.test(path) && (each.when?.() ?? true));
  if (!page) return null;
  const props = { ...page.path.exec(path)?.groups };
  return { ...page, props, title: typeof page.title === "string" ? page.title : page.title(props) };
}
