# Shows a pull request's plan, puts main live, and renews signatures every day.
#
# Repository secret:                    SHEETBEND_READ_TOKEN
# Secrets of the environment "dns",     SHEETBEND_PUBLISH_TOKEN, CLOUDFLARE_API_TOKEN, CLOUDFLARE_ACCOUNT_ID
# which only main should be let into:   and, for signed zones, SHEETBEND_SIGNING_KEY
name: dns

on:
  pull_request:
  push:
    branches: [main]
  schedule:
    - cron: "23 4 * * *"
  workflow_dispatch:

permissions:
  contents: read

concurrency: dns-${{ github.ref }}

jobs:
  plan:
    if: github.event_name == 'pull_request'
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: actions/setup-node@v7
        with:
          node-version: 24
      - name: install
        run: npm install --no-audit --no-fund
      - name: check
        run: npx sheetbend conf-check && npx sheetbend zone-check
      - name: plan
        run: |
          if [ -z "$SHEETBEND_READ_TOKEN" ] || ! grep -Eq '^\s+url:' sheetbend.conf; then
            echo "No plan: this run has no read token, or sheetbend.conf has no edge.url yet." >> "$GITHUB_STEP_SUMMARY"
            exit 0
          fi
          # Exit code 2 means that there is something to publish.
          npx sheetbend plan --format markdown >> "$GITHUB_STEP_SUMMARY" || test $? -eq 2
        env:
          SHEETBEND_READ_TOKEN: ${{ secrets.SHEETBEND_READ_TOKEN }}

  deploy:
    if: github.event_name != 'pull_request' && github.ref == 'refs/heads/main'
    runs-on: ubuntu-latest
    timeout-minutes: 15
    environment: dns
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: actions/setup-node@v7
        with:
          node-version: 24
      - name: install
        run: npm install --no-audit --no-fund
      - name: deploy
        run: npx sheetbend deploy
        env:
          CLOUDFLARE_API_TOKEN: ${{ secrets.CLOUDFLARE_API_TOKEN }}
          CLOUDFLARE_ACCOUNT_ID: ${{ secrets.CLOUDFLARE_ACCOUNT_ID }}
          SHEETBEND_PUBLISH_TOKEN: ${{ secrets.SHEETBEND_PUBLISH_TOKEN }}
          SHEETBEND_READ_TOKEN: ${{ secrets.SHEETBEND_READ_TOKEN }}
          SHEETBEND_SIGNING_KEY: ${{ secrets.SHEETBEND_SIGNING_KEY }}
