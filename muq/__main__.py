from muq.cli import main

main()
