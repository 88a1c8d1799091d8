#!/bin/bash
# Each arm at its best setting, on seeds that the search never saw:
#   study/judge.sh FOLDER PROBLEM [options of `cycler sweep`]
set -euf
study=$(dirname "$0") folder=${1:?a folder for the runs} problem=${2:?a problem of tune.py}
shift 2
kept=1
[[ $problem == vortex || $problem == bubble ]] || kept=10  # the spectra need the second half
options=(--set storage.keep_cycles=$kept --set seed=201 --seeds 10 "$@")

judge() { cycler sweep "${@:2}" "${options[@]}" --out "$folder/judge/$problem/$1"; }

for arm in da dab iau dfi; do
    judge $arm "$study/best/${problem}_$arm.yaml"
done
case $problem in
    vortex | bubble) judge untuned "$problem" --set 'arms=[da, dab, iau, dfi]' ;;
    imperfect)
        plain=("$study/best/imperfect_dab.yaml" --set analysis.inflation=1)
        judge uninflated "${plain[@]}"
        judge adaptive "${plain[@]}" --set analysis.adaptive_inflation=0.1 ;;
esac
