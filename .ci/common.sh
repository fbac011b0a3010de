# Shared by the scripts in this folder.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

scratch=$(mktemp -d)
trap 'rm -rf --one-file-system "$scratch"' EXIT

step() { printf '\n== %s (at %d s)\n' "$*" "$SECONDS"; }

fail() {
  echo "$0: $*" >&2
  exit 1
}

need_micromamba() {
  command -v micromamba >/dev/null || fail 'Node 24 comes from conda-forge; install micromamba and put it on the PATH'
}

# Installs conda-forge's Node 24, with its npm and shared libraries, in the folder $1. Debian 12 has only Node 18.
install_node24() {
  need_micromamba
  micromamba create --quiet --yes --root-prefix "$scratch/mamba" --prefix "$1" \
    --override-channels --channel conda-forge nodejs=24
}
