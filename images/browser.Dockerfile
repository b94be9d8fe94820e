# The libraries and fonts that Playwright's Chromium expects. `browser_support: false` leaves this out.
# A pattern stands for a library whose package has gained a t64 suffix in newer releases.
RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
      fontconfig fonts-dejavu-core fonts-liberation fonts-noto-cjk fonts-noto-color-emoji fonts-noto-core \
      fonts-roboto-unhinted '^libasound2(t64)?$' '^libatk-bridge2.0-0(t64)?$' libcairo2 '^libcups2(t64)?$' \
      libdbus-1-3 libdrm2 libgbm1 libnss3 libnss3-tools libpango-1.0-0 libxcomposite1 libxdamage1 libxfixes3 \
      libxkbcommon0 libxrandr2 \
 && rm -rf /var/lib/apt/lists/*
