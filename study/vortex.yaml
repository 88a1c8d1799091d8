# The paper's vortex, with the four arms that assimilate. study/tune.sh starts from here.
case: {kind: vortex}
arms: [da, dab, iau, dfi]
storage: {keep_cycles: 1}
