from scal.cli.main import main

main()
