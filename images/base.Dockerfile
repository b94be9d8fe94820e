# What every barrel has. Xvfb and xclip are here because some agents paste images from X11 itself, and fakeroot is
# what `sudo` runs. A dev container's image may be too old to have the last two.
RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
      bash bc bind9-dnsutils bsdutils bubblewrap bzip2 ca-certificates curl fakeroot file g++ \
      gettext-base git git-lfs gnupg iproute2 jq less lsof make nano netcat-openbsd openssh-client \
      openssh-sftp-server openssl patch pkg-config procps psmisc python-is-python3 python3 python3-dev python3-pip \
      python3-venv ripgrep rsync socat sqlite3 time tzdata unzip vim-tiny wget xclip xvfb xxd xz-utils zip zstd \
      $(apt-cache pkgnames | grep -xE 'gh|bsdextrautils') \
 && rm -rf /var/lib/apt/lists/*
ENV LANG=C.UTF-8
