# From the repository's root:
#   docker build -f conf/Dockerfile -t sheetbend .
#   docker run --network host --user root -v ./dns:/etc/sheetbend:ro -v sheetbend:/var/lib/sheetbend sheetbend
# The host's network keeps clients' addresses, which ACLs and `allow` go by; Docker's proxy for -p hides them.
# The config is dns/sheetbend.conf. It must listen on port 53 with `user: node`, keep its rundir and storage in
# /var/lib/sheetbend, and set edge.id if it publishes.
# A mirror needs no config:
#   docker run --network host --user root -e SHEETBEND_READ_TOKEN -v mirror:/var/lib/sheetbend sheetbend \
#     mirror https://dns.example.org --listen 0.0.0.0@53 --storage /var/lib/sheetbend

ARG BASE=node:24.24.0-bookworm-slim

FROM ${BASE} AS package
WORKDIR /source
COPY . .
# The image has its Node, so the one that comes with the package goes.
RUN npm ci --ignore-scripts \
    && npm install --global --prefix /package "$(npm run --silent pack:gateway)" \
    && rm -rf /package/lib/node_modules/sheetbend-gateway/node_modules/node-linux-*

FROM ${BASE}
COPY --from=package /package /usr/local
RUN install -d -o node -g node /var/lib/sheetbend
USER node
VOLUME /var/lib/sheetbend
EXPOSE 5300/udp 5300/tcp
ENTRYPOINT ["sheetbend"]
CMD ["serve", "-c", "/etc/sheetbend/sheetbend.conf"]
