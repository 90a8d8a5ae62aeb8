# Previews a change on a pull request, and puts it live when it reaches main.
# Secrets: CLOUDFLARE_API_TOKEN and SHEETBEND_PUBLISH_TOKEN. Variables: CLOUDFLARE_ACCOUNT_ID and EDGE_URL.
name: dns

on:
  pull_request:
  push:
    branches: [main]

permissions:
  contents: read

concurrency: dns-${{ github.ref }}

jobs:
  deploy:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    env:
      WRANGLER_SEND_METRICS: "false"
      CLOUDFLARE_ACCOUNT_ID: ${{ vars.CLOUDFLARE_ACCOUNT_ID }}
      EDGE_URL: ${{ vars.EDGE_URL }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 24
      - name: install
        run: npm ci
      - name: check
        run: |
          npx sheetbend conf-check -c sheetbend.conf
          for file in *.zone; do npx sheetbend check "$file"; done
      - name: plan
        # Exit code 2 means that there is something to publish.
        run: npx sheetbend plan -c sheetbend.conf || test $? -eq 2
        env:
          SHEETBEND_PUBLISH_TOKEN: ${{ secrets.SHEETBEND_PUBLISH_TOKEN }}
      - name: deploy
        if: github.event_name == 'push'
        run: |
          npx wrangler deploy
          npx wrangler d1 migrations apply DB --remote
        env:
          CLOUDFLARE_API_TOKEN: ${{ secrets.CLOUDFLARE_API_TOKEN }}
      - name: publish
        if: github.event_name == 'push'
        run: npx sheetbend publish -c sheetbend.conf
        env:
          SHEETBEND_PUBLISH_TOKEN: ${{ secrets.SHEETBEND_PUBLISH_TOKEN }}
      - name: verify
        if: github.event_name == 'push'
        # The edge may answer from the version before for 30 seconds.
        run: |
          expected=$(npx sheetbend check example.com.zone --print | sed -n '1s/.* IN SOA //p')
          for attempt in $(seq 20); do
            test "$(npx sheetbend query --url "$EDGE_URL/dns-query" example.com SOA --short)" = "$expected" && exit 0
            sleep 2
          done
          echo "the edge does not answer with the SOA $expected" >&2
          exit 1
