#!/bin/bash
# Each arm at its best setting, on seeds that the search never saw: study/judge.sh FOLDER
set -euf
study=$(dirname "$0") folder=$1
size=analysis.localisation.size b=analysis.inflation

judge() {
    local name=$1; shift
    cycler sweep "$@" --set storage.keep_cycles=1 --set seed=101 --seeds 5 --out "$folder/judge/$name"
}

judge vortex/untuned "$study/vortex.yaml" --set arms=[dab]
judge vortex/dab vortex_tuned --set arms=[dab]
judge vortex/iau "$study/vortex.yaml" --set arms=[iau] --set $size=51 --set $b=1.3 --set iau.window=12.5
judge vortex/da_dfi "$study/vortex.yaml" --set arms=[da,dfi] --set $size=111 --set $b=1.7 --set dfi.span=4

judge bubble/untuned "$study/bubble.yaml" --set arms=[dab]
judge bubble/narrow1 "$study/bubble.yaml" --set arms=[dab,iau] --set $size=15 --set $b=1.5
judge bubble/narrow2 "$study/bubble.yaml" --set arms=[dfi] --set $size=21 --set $b=2
judge bubble/da "$study/bubble.yaml" --set arms=[da] --set $size=101 --set $b=1.3
# da's filter beat those narrow ones by far, so the other arms get it too.
judge bubble/wide bubble_tuned --set arms=[dab,iau,dfi]
