#!/usr/bin/env bash
# Installs the committed tree from its sdist and, with no compiler, from git. Each must translate
# outside the checkout.
set -euo pipefail

repository=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
"$1" -m venv "$scratch/venv"
export PATH="$scratch/venv/bin:$PATH" XDG_CACHE_HOME="$scratch/cache"
cd "$scratch"

check() { # what to install, and what the start-up log must say
    pip uninstall --quiet --yes jaxnmt 2>/dev/null
    pip install --quiet --no-compile --no-cache-dir "$1"
    [[ $(echo 'Two dogs are playing in the snow.' | jaxnmt decode 2>log) == 'Zwei Hunde '* ]] &&
        grep -q "$2" log || { cat log; echo "FAILED: $1"; exit 1; }
    jaxnmt-train --help >/dev/null
    echo "works: $1 ($2)"
}

git clone --quiet "$repository" source
pip install --quiet build
python -m build --outdir dist source >build.log 2>&1 || { cat build.log; exit 1; }

fast='backend cpu'
grep -qw avx2 /proc/cpuinfo 2>/dev/null && command -v c++ >/dev/null || fast='backend xla'
check dist/*.whl "$fast" # which was itself built from the sdist
CC=false CXX=false check "git+file://$repository" 'not built at install'
