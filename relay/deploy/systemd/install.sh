#!/bin/sh
# Installs a relay, and with EDGE_ENV the edge too, and starts them. Run it again to apply changed files.
set -eu

if [ $# -lt 1 ] || [ $# -gt 2 ]; then
  echo "usage: sudo sh install.sh RELAY_YAML [EDGE_ENV]" >&2
  exit 2
fi
here=$(dirname "$0")
etc=${DESTDIR:-}/etc/culvert
units=${DESTDIR:-}/etc/systemd/system

culvert config check --kind relay "$1" >/dev/null
if [ $# = 2 ]; then
  culvert config check --kind edge "$2" >/dev/null
  storage_key() { sed -n 's/^CULVERT_STORAGE_KEY=//p' "$1" | tr -d '\r"'; }
  key=$(storage_key "$2")
  if [ -z "$key" ]; then
    echo "$2 must be UTF-8, with a line that starts with CULVERT_STORAGE_KEY=" >&2
    exit 1
  fi
  if [ -e "$etc/edge.env" ] && [ "$key" != "$(storage_key "$etc/edge.env")" ]; then
    echo "$2 has another storage key than $etc/edge.env, so stored secrets would be unreadable." >&2
    echo "To change the key, add the old one as CULVERT_STORAGE_PREVIOUS_KEY, and move $etc/edge.env away first." >&2
    exit 1
  fi
fi

id culvert >/dev/null 2>&1 || useradd --system --user-group --home-dir /var/lib/culvert --shell /usr/sbin/nologin culvert
mkdir -p "$units"
install -d -m 750 "$etc" "$etc/tls"
install -m 755 "$here/take-certificate.sh" "$etc"
install -m 640 "$1" "$etc/relay.yaml"
chgrp culvert "$etc" "$etc/tls" "$etc/relay.yaml"
install -m 644 "$here/culvert-relay.service" "$units"
services=culvert-relay
if [ $# = 2 ]; then
  install -m 600 "$2" "$etc/edge.env"
  install -m 644 "$here/culvert-edge.service" "$units"
  services="culvert-edge $services"
fi

systemctl daemon-reload
for service in $services; do
  systemctl enable "$service"
  systemctl restart "$service"
done
echo "Started $services. A relay that still lacks its certificate tries again until it has one."
echo "Its log: journalctl -u culvert-relay -f"
