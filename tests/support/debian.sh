#!/usr/bin/env bash
# Sourced by the checks that need Debian packages or a Debian system.

# Installs the Debian packages that are missing, and lets none of them start a daemon.
install_packages() {
  local package missing=() as_root=()
  for package; do
    [ "$(dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
  done
  [ ${#missing[@]} != 0 ] || return 0
  [ "$(id -u)" = 0 ] || as_root=(sudo)
  "${as_root[@]}" sh -ec '
    if [ ! -e /usr/sbin/policy-rc.d ]; then
      trap "rm /usr/sbin/policy-rc.d" EXIT
      printf "#!/bin/sh\nexit 101\n" >/usr/sbin/policy-rc.d
      chmod +x /usr/sbin/policy-rc.d
    fi
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "$@" >/dev/null
  ' sh "${missing[@]}"
}

# Makes a minimal Debian system in the folder $1, with the packages that follow. Needs root.
debian_root() {
  local root=$1 packages
  shift
  packages=$(IFS=, && echo "$*")
  install_packages debootstrap
  debootstrap --variant=minbase ${packages:+--include="$packages"} bookworm "$root" >/dev/null
  rm -f "$root"/var/cache/apt/archives/*.deb "$root"/var/lib/apt/lists/*_*
  chmod 755 "$root"
}
