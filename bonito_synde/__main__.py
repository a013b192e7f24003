from bonito_synde.cli import main

main()
