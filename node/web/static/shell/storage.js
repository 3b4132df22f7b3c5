// What the browser keeps. Storage may be full or switched off, and the pages work without it.

/** @param {"localStorage" | "sessionStorage"} area */
function shelf(area) {
  const unsaved = new Map();
  const key = (name) => `phaseledger/1/${name}`;
  return {
    get(name) {
      if (unsaved.has(name)) return unsaved.get(name);
      try {
        return JSON.parse(window[area].getItem(key(name)) ?? "null");
      } catch {
        return null;
      }
    },
    /** Returns whether the value will outlast this page. */
    set(name, value) {
      try {
        window[area].setItem(key(name), JSON.stringify(value));
        unsaved.delete(name);
        return true;
      } catch {
        unsaved.set(name, value);
        return false;
      }
    },
  };
}

export const kept = shelf("localStorage");
export const keptForTab = shelf("sessionStorage");
