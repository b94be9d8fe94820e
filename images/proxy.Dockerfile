# For the short-lived container that sets up a barrel's redirect. The proxy has no capability to use them.
RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends iproute2 nftables \
 && rm -rf /var/lib/apt/lists/*
COPY proxy.cjs /opt/cooper/proxy.cjs
USER 65534:65534
# The proxy itself is started by exec, on the link. The container only holds its networks.
ENTRYPOINT ["sleep", "infinity"]
CMD []
