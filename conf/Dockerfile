# From the repository's root:
#   docker build -f conf/Dockerfile -t sheetbend .
#   docker run --network host --user root -v ./dns:/etc/sheetbend:ro -v sheetbend:/var/lib/sheetbend sheetbend
# The host's network keeps clients' addresses, which ACLs and `allow` go by; Docker's proxy for -p hides them.
# The config is dns/sheetbend.conf. It must listen on port 53 with `user: node`, keep its rundir and storage in
# /var/lib/sheetbend, and set edge.id if it publishes.

FROM node:24-slim AS package
WORKDIR /source
COPY . .
RUN npm ci && npm pack --pack-destination /tmp

FROM node:24-slim
RUN --mount=from=package,source=/tmp,target=/package \
    npm install --global /package/sheetbend-*.tgz \
    && npm cache clean --force \
    && install -d -o node -g node /var/lib/sheetbend
USER node
VOLUME /var/lib/sheetbend
EXPOSE 5300/udp 5300/tcp
ENTRYPOINT ["sheetbend"]
CMD ["serve", "-c", "/etc/sheetbend/sheetbend.conf"]
