# What every barrel has. Xvfb and xclip are here because some agents paste images from X11 itself.
RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
      bash bsdutils bubblewrap ca-certificates curl file git git-lfs iproute2 jq less make nano openssh-client \
      openssh-sftp-server openssl patch procps ripgrep socat tzdata unzip wget xclip xvfb xz-utils zip \
 && rm -rf /var/lib/apt/lists/*
ENV LANG=C.UTF-8
