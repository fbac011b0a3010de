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

# Installs Debian 13's nats-server in the folder $1, and leaves the system's packages as they are.
# A cluster of Debian 12's 2.9.10 goes wrong when its servers crash, as docs/pools.md says.
install_later_nats() {
  mkdir -p "$1"/{bin,lists/partial,cache}
  echo 'deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] http://deb.debian.org/debian trixie main' >"$1/sources"
  local options=(
    -qq -o "Dir::Etc::SourceList=$1/sources" -o Dir::Etc::SourceParts=/dev/null -o "Dir::State::Lists=$1/lists"
    -o "Dir::Cache=$1/cache" -o "APT::Sandbox::User=$(id -un)" -o APT::Update::Error-Mode=any
  )
  apt-get "${options[@]}" update
  (cd "$1" && apt-get "${options[@]}" download nats-server/trixie)
  dpkg-deb --extract "$1"/nats-server_*.deb "$1"
  ln -s "$1/usr/sbin/nats-server" "$1/bin"
}
