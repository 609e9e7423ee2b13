from voltsweep.cli.main import main

main()
