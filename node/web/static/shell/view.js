// Preact and its templates. A string in a template always becomes text, never markup.
//
// A template drops the white space around a line break that touches a tag or a ${value}, so break
// a sentence only between two plain words.

import htm from "../vendor/htm.js";
import { h } from "../vendor/preact.js";

export {
  useEffect,
  useErrorBoundary,
  useId,
  useLayoutEffect,
  useRef,
  useState,
} from "../vendor/hooks.js";
export { render } from "../vendor/preact.js";

export const html = htm.bind(h);
