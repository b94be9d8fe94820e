COPY proxy.cjs /opt/cooper/proxy.cjs
USER 65534:65534
# The proxy itself is started by exec, on the link. The container only holds its networks.
ENTRYPOINT ["sleep", "infinity"]
CMD []
