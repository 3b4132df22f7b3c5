"""Copy the pages' libraries from node_modules, each under its licence, or check the copies."""

import json
import re
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
MODULES, VENDOR = ROOT / "node_modules", ROOT / "node/web/static/vendor"

# Each copy's source, the module that has its types, and the packages whose code it holds.
LIBRARIES = {
    "preact": ("preact/dist/preact.mjs", "preact", ["preact"]),
    "hooks": ("preact/hooks/dist/hooks.mjs", "preact/hooks", ["preact"]),
    "htm": ("htm/dist/htm.mjs", "htm", ["htm"]),
    "qrcode": ("qrcode-generator/dist/qrcode.mjs", "qrcode-generator", ["qrcode-generator"]),
    "ethers": (
        "ethers/dist/ethers.min.js",
        "ethers",
        ["ethers", "@noble/curves", "@noble/hashes", "@adraffy/ens-normalize", "aes-js"],
    ),
}
WITH_DEFAULT_EXPORT = {"htm", "qrcode"}


def notice(package: str) -> str:
    locked = json.loads((ROOT / "package-lock.json").read_text("utf-8"))["packages"]
    entry = locked[f"node_modules/{package}"]
    installed = json.loads((MODULES / package / "package.json").read_text("utf-8"))["version"]
    if installed != entry["version"]:
        sys.exit(f"{package} is {installed} in node_modules, and {entry['version']} in the lock.")
    # A package without a licence file has its notice at the top of its source.
    texts = [path.read_text("utf-8").strip() for path in (MODULES / package).glob("LICENSE*")]
    return "\n\n".join([f"{package} {installed}, {entry['license']}", *texts])


def wanted() -> dict[str, str]:
    files = {}
    for name, (source, types, packages) in LIBRARIES.items():
        code = (MODULES / source).read_text("utf-8")
        # An import map would be an inline script, which the pages' policy forbids.
        code = code.replace('from"preact"', 'from"./preact.js"')
        code = re.sub(r"\n//# sourceMappingURL=.*", "", code).rstrip()
        notices = "\n\n\n".join(map(notice, packages))
        files[f"{name}.js"] = f"/*! Copied by scripts/web build.\n\n{notices}\n*/\n{code}\n"
        exported = "{ default }" if name in WITH_DEFAULT_EXPORT else "*"
        files[f"{name}.d.ts"] = f'export {exported} from "{types}";\n'
    return files


def main(command: str) -> None:
    files = wanted()
    if command == "build":
        for name, text in files.items():
            (VENDOR / name).write_bytes(text.encode())
    found = {path.name: path.read_bytes().decode() for path in VENDOR.iterdir()}
    if stale := sorted(name for name in {*files, *found} if files.get(name) != found.get(name)):
        sys.exit(
            f"{', '.join(stale)} in {VENDOR}: not as in package-lock.json. Run scripts/web build."
        )


if __name__ == "__main__":
    main(sys.argv[1])
