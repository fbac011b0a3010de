# Shared by the scripts in this folder.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

scratch=$(mktemp -d)
trap 'rm -rf --one-file-system "$scratch"' EXIT

step() { printf '\n== %s\n' "$*"; }

fail() {
  echo "$0: $*" >&2
  exit 1
}

# Prints a folder that holds a Node 24 binary.
fetch_node24() {
  local package
  package="node-linux-$(node -p process.arch)"
  npm install --prefix "$scratch/node24" --no-audit --no-fund --silent "$package@24" >&2 || return
  echo "$scratch/node24/node_modules/$package/bin"
}
