#!/bin/sh
cat >&2 <<'END'
sudo: this barrel runs on bubblewrap, so its system is the host's, and read-only.
Ask the user to install it on the host: it shows here at once. Or install it into the workspace or the home folder.
On Docker (`cooper config set runtime docker`) a barrel has a system of its own, and sudo works.
END
exit 1
