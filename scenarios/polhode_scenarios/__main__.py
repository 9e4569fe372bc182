from polhode_scenarios.cli import main

main()
