# The paper's bubble, with the four arms that assimilate. study/tune.sh starts from here.
case: {kind: bubble}
arms: [da, dab, iau, dfi]
storage: {keep_cycles: 1}
