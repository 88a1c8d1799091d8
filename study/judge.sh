#!/bin/bash
# Each arm at its best setting and at the paper's, on seeds that the search never saw:
#   study/judge.sh FOLDER CASE [options of `cycler sweep`]
set -euf
study=$(dirname "$0") folder=${1:?a folder for the runs} case=${2:?vortex or bubble}
shift 2
options=(--set storage.keep_cycles=1 --set seed=201 --seeds 10 "$@")

cycler sweep "$case" --set 'arms=[da, dab, iau, dfi]' "${options[@]}" --out "$folder/judge/$case/untuned"
for arm in da dab iau dfi; do
    cycler sweep "$study/best/${case}_$arm.yaml" "${options[@]}" --out "$folder/judge/$case/$arm"
done
