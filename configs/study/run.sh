#!/bin/sh
# Sets MV4's quantile front beside its mean, mean-variance and minimax designs. Options go to gidf optimize.
set -eu
here=$(dirname "$0")
mkdir -p runs
out=$(mktemp -d runs/study-XXXX)

gidf optimize "$here/study_quantiles.toml" --out "$out/quantiles" --quiet "$@"
gidf optimize "$here/study_mean.toml" --out "$out/mean" --quiet "$@"
gidf optimize "$here/study_variance.toml" --out "$out/mean-variance" --quiet "$@"
gidf extremes "$here/study_quantiles.toml" --out "$out/min-and-minimax" --quiet
gidf compare "$out/quantiles" "$out/mean" "$out/mean-variance" "$out/min-and-minimax" --out "$out/compared"
