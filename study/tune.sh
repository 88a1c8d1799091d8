#!/bin/bash
# The search of docs/study.md: study/tune.sh FOLDER. Each stage was chosen from those before it.
# An arm sees only its own section of a config, so one run can try a setting for each arm.
set -euf
study=$(dirname "$0") folder=$1
size=analysis.localisation.size b=analysis.inflation

try() {
    local name=$1; shift
    cycler sweep "$study/$case.yaml" "$@" --out "$folder/tune/$case/$name"
}

case=vortex
try paper
try size --vary $size=21,31
try own1 --set $size=21 --set arms=[dab,iau,dfi] --set blending.pressure=full --set iau.window=12.5 --set dfi.span=12.5
try own2 --set $size=21 --set arms=[iau,dfi] --set iau.window=25 --set dfi.span=3
own=(--set iau.window=12.5 --set dfi.span=4)
try filter "${own[@]}" --vary $b=1.3 --vary $size=31,51
try narrow "${own[@]}" --set arms=[dab] --set $b=1.7 --vary $size=21,31
try wide "${own[@]}" --set arms=[da,iau,dfi] --set $b=1.7 --vary $size=51,75
try wider "${own[@]}" --set arms=[da,dfi] --set $b=1.7 --set $size=111
try global "${own[@]}" --set arms=[da,dfi] --set $b=1.7 --set $size=1000
try stop "${own[@]}" --set arms=[dfi] --set $b=1.3 --set $size=51 --set dfi.stop_period=8
own+=(--set seed=2)
try second1 "${own[@]}" --set arms=[dab] --set $size=31 --vary $b=1.3,1.7
try second2 "${own[@]}" --set arms=[iau] --set $size=51 --vary $b=1.3,1.7
try second3 "${own[@]}" --set arms=[dfi] --set $b=1.7 --vary $size=111,1000

case=bubble
try paper
try size --vary $size=21,41
try own1 --set $size=21 --set arms=[dab,iau,dfi] --set blending.pressure=full --set iau.window=35 --set dfi.span=80
try filter --vary $b=2 --vary $size=21
own=(--set dfi.span=80)
try filter2 "${own[@]}" --set $b=2
try filter3 "${own[@]}" --set arms=[dab,iau,dfi] --set $b=1.5 --set $size=15
try filter4 "${own[@]}" --set arms=[da] --set $b=1.3 --set $size=61
try wider "${own[@]}" --set arms=[da] --set $b=1.3 --set $size=101
try stop "${own[@]}" --set arms=[dfi] --set $b=1.5 --set $size=15 --set dfi.stop_period=120
own+=(--set seed=2)
try second1 "${own[@]}" --set arms=[dab,iau,dfi] --set $b=1.5 --set $size=15
try second2 "${own[@]}" --set arms=[dab] --set $b=2 --set $size=11
try second3 "${own[@]}" --set arms=[iau] --set $b=2 --set $size=21
try second4 --set seed=2 --set arms=[dfi] --set $b=2 --set $size=21
