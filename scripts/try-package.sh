#!/usr/bin/env bash
# Installs the package into an empty folder, as a user would, and migrates with it.
# The argument is what to install: by default a fresh tarball; or a git URL such as git+file://$PWD.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

package=${1:-$scratch/$(npm pack --silent --pack-destination "$scratch" | tail -n 1)}
mkdir "$scratch/app"
cd "$scratch/app"
echo '{ "private": true, "type": "module" }' >package.json
npm install --silent "$package"

npx --no flotilla init
npx --no flotilla apply
npx --no flotilla review --check
echo '{"type":"HealthCheck","id":1}' | npx --no flotilla agent postgres | grep '"type":"Result"'
