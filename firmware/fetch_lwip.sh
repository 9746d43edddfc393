#!/bin/sh
# Unpacks Debian's source package of lwIP as the folder $1. It needs no root, and changes nothing
# else: apt works in a scratch folder, with the machine's own Debian sources as deb-src lines.
set -eu
target=${1:?usage: fetch_lwip.sh FOLDER}
[ ! -e "$target" ] || { echo "$target is there already" >&2; exit 2; }
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
mkdir -p "$scratch/lists/partial" "$scratch/parts" "$(dirname "$target")"

. /etc/os-release
# shellcheck disable=SC2016
apt-get indextargets --no-release-info --format 'deb-src $(REPO_URI) $(RELEASE) $(COMPONENT)' \
    'Created-By: Packages' "Release: $VERSION_CODENAME" |
    grep -E ' (main|universe)$' | sort -u >"$scratch/sources.list"
[ -s "$scratch/sources.list" ] || {
    echo "apt has no source for $VERSION_CODENAME: give make LWIP=FOLDER, from your SDK" >&2
    exit 2
}
own_apt() {
    apt-get -qq -o Dir::Etc::SourceList="$scratch/sources.list" -o Dir::Cache="$scratch" \
        -o Dir::Etc::SourceParts="$scratch/parts" -o Dir::State::Lists="$scratch/lists" "$@"
}
chmod 755 "$scratch" # apt downloads as a user of its own
(cd "$scratch" && own_apt update && own_apt source --download-only lwip)
mkdir "$scratch/lwip"
tar -xf "$scratch"/lwip_*.orig.tar.*z -C "$scratch/lwip" --strip-components 1
mv "$scratch/lwip" "$target"
