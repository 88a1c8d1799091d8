from da_flows.cli import main

main()
