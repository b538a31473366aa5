from linkfit.flows.cli import main

main()
